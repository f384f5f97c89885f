apiVersion: v1
kind: Service
metadata:
  name: gateway-public
spec:
  type: NodePort
  selector: { app.kubernetes.io/name: gateway }
  ports:
    - { name: https, port: 443, targetPort: public, nodePort: 30443 }
