apiVersion: v1
kind: ServiceAccount
metadata:
  name: orders
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: orders }
  template:
    metadata:
      labels: { app.kubernetes.io/name: orders }
    spec:
      serviceAccountName: orders
      containers:
        - name: service
          args: [orders.mjs]
          ports:
            - { name: grpc, containerPort: 7001 }
            - { name: admin, containerPort: 9102 }
          startupProbe:
            httpGet: { path: /livez, port: admin }
          env:
            - name: POSTGRES_PASSWORD
              valueFrom: { secretKeyRef: { name: orders-stores, key: postgres-password } }
            - name: DATABASE_URL
              value: postgres://orders:$(POSTGRES_PASSWORD)@$(POSTGRES_ADDRESS)/orders?sslmode=verify-full
            - { name: SHOP_KEYRING, value: /etc/shop/keyring/keyring.json }
          volumeMounts:
            - { name: identity, mountPath: /etc/handfast/certs/orders, readOnly: true }
            - { name: keyring, mountPath: /etc/shop/keyring, readOnly: true }
      volumes:
        - name: identity
          projected:
            defaultMode: 0440
            sources:
              - secret: { name: orders-identity }
        - name: keyring
          secret: { secretName: orders-keyring, defaultMode: 0440 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: orders
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: orders }
