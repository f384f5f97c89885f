# The development certificate for localhost.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  template:
    spec:
      containers:
        - name: service
          volumeMounts:
            - { name: public, mountPath: /etc/handfast/certs/gateway.public, readOnly: true }
      volumes:
        - name: public
          secret: { secretName: gateway-public, defaultMode: 0440 }
