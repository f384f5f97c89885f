# The stores are outside the cluster. Put their networks here.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-postgres
spec:
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: In, values: [orders, inventory, gateway] }
  egress:
    - to: [{ ipBlock: { cidr: 192.0.2.0/28 } }]
      ports: [{ protocol: TCP, port: 5432 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-redis
spec:
  egress:
    - to: [{ ipBlock: { cidr: 192.0.2.16/28 } }]
      ports: [{ protocol: TCP, port: 6379 }]
