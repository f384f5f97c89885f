apiVersion: v1
kind: ServiceAccount
metadata:
  name: redis
automountServiceAccountToken: false
---
apiVersion: v1
kind: Service
metadata:
  name: redis
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: redis }
  ports: [{ name: tls, port: 6379 }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  serviceName: redis
  selector:
    matchLabels: { app.kubernetes.io/name: redis }
  template:
    metadata:
      labels: { app.kubernetes.io/name: redis }
    spec:
      serviceAccountName: redis
      containers:
        - name: store
          image: redis:7.4-bookworm
          command: [redis-server, /etc/store/config/redis.conf]
          # Each user has its own keys and the commands that it uses. Only a hash of its password gets here.
          # prettier-ignore
          args: [
            --user, gateway, 'on', '#$(GATEWAY_SHA256)', '~rate:v1:*',
            +info, +eval, +incrby, +pexpire, +pttl,
            --user, chat, 'on', '#$(CHAT_SHA256)', '~chat:v1:*', '&chat:v1:*',
            +info, +eval, +set, +expire, +xadd, +xrange, +publish, +subscribe,
          ]
          ports: [{ name: tls, containerPort: 6379 }]
          env:
            - name: GATEWAY_SHA256
              valueFrom: { secretKeyRef: { name: redis-users, key: gateway } }
            - name: CHAT_SHA256
              valueFrom: { secretKeyRef: { name: redis-users, key: chat } }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/store/config, readOnly: true }
            - { name: tls, mountPath: /etc/store/tls, readOnly: true }
      volumes:
        - name: config
          configMap: { name: redis }
        - name: tls
          secret: { secretName: redis-tls, defaultMode: 0440 }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: redis
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: redis }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - { key: app.kubernetes.io/name, operator: In, values: [gateway, chat] }
      ports: [{ protocol: TCP, port: 6379 }]
