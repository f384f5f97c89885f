# It has to pass TCP through: the gateway ends TLS itself.
apiVersion: v1
kind: Service
metadata:
  name: gateway-public
spec:
  type: LoadBalancer
  # Keeps the client's address, which the rate limit goes by.
  externalTrafficPolicy: Local
  selector: { app.kubernetes.io/name: gateway }
  ports:
    - { name: https, port: 443, targetPort: public }
    - { name: http, port: 80, targetPort: http }
