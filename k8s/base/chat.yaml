apiVersion: v1
kind: ServiceAccount
metadata:
  name: chat
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: chat
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: chat }
  template:
    metadata:
      labels: { app.kubernetes.io/name: chat }
    spec:
      serviceAccountName: chat
      containers:
        - name: service
          args: [chat.mjs]
          ports:
            - { name: grpc, containerPort: 7003 }
            - { name: admin, containerPort: 9104 }
          startupProbe:
            httpGet: { path: /livez, port: admin }
          env:
            - name: REDIS_PASSWORD
              valueFrom: { secretKeyRef: { name: chat-stores, key: redis-password } }
            - name: REDIS_URL
              value: rediss://chat:$(REDIS_PASSWORD)@$(REDIS_ADDRESS)
          volumeMounts:
            - { name: identity, mountPath: /etc/handfast/certs/chat, readOnly: true }
      volumes:
        - name: identity
          projected:
            defaultMode: 0440
            sources:
              - secret: { name: chat-identity }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: chat
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: chat }
