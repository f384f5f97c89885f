apiVersion: v1
kind: ServiceAccount
metadata:
  name: inventory
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: inventory
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: inventory }
  template:
    metadata:
      labels: { app.kubernetes.io/name: inventory }
    spec:
      serviceAccountName: inventory
      containers:
        - name: service
          args: [inventory.mjs]
          ports:
            - { name: https, containerPort: 7002 }
            - { name: admin, containerPort: 9103 }
          startupProbe:
            httpGet: { path: /livez, port: admin }
          env:
            - name: POSTGRES_PASSWORD
              valueFrom: { secretKeyRef: { name: inventory-stores, key: postgres-password } }
            - name: DATABASE_URL
              value: postgres://inventory:$(POSTGRES_PASSWORD)@$(POSTGRES_ADDRESS)/inventory?sslmode=verify-full
          volumeMounts:
            - { name: identity, mountPath: /etc/handfast/certs/inventory, readOnly: true }
      volumes:
        - name: identity
          projected:
            defaultMode: 0440
            sources:
              - secret: { name: inventory-identity }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: inventory
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: inventory }
