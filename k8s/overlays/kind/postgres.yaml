apiVersion: v1
kind: ServiceAccount
metadata:
  name: postgres
automountServiceAccountToken: false
---
apiVersion: v1
kind: Service
metadata:
  name: postgres
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: postgres }
  ports: [{ name: tls, port: 5432 }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: postgres
spec:
  serviceName: postgres
  selector:
    matchLabels: { app.kubernetes.io/name: postgres }
  template:
    metadata:
      labels: { app.kubernetes.io/name: postgres }
    spec:
      serviceAccountName: postgres
      containers:
        - name: store
          image: postgres:17-bookworm
          command: [sh, /etc/store/config/start.sh]
          ports: [{ name: tls, containerPort: 5432 }]
          env:
            - { name: PGDATA, value: /var/lib/postgresql/data/cluster }
            - name: ORDERS_PASSWORD
              valueFrom: { secretKeyRef: { name: postgres-users, key: orders } }
            - name: INVENTORY_PASSWORD
              valueFrom: { secretKeyRef: { name: postgres-users, key: inventory } }
          volumeMounts:
            - { name: data, mountPath: /var/lib/postgresql/data }
            - { name: socket, mountPath: /var/run/postgresql }
            - { name: config, mountPath: /etc/store/config, readOnly: true }
            - { name: tls, mountPath: /etc/store/tls, readOnly: true }
      volumes:
        - name: socket
          emptyDir: { medium: Memory, sizeLimit: 1Mi }
        - name: config
          configMap: { name: postgres }
        - name: tls
          secret: { secretName: postgres-tls, defaultMode: 0440 }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: postgres
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: postgres }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - { key: app.kubernetes.io/name, operator: In, values: [orders, inventory] }
      ports: [{ protocol: TCP, port: 5432 }]
