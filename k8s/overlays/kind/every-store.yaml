# What PostgreSQL and Redis have in common. Both official images give their user the number 999.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: every-store
spec:
  replicas: 1
  updateStrategy: { type: RollingUpdate }
  template:
    metadata:
      labels: { app.kubernetes.io/part-of: shop, app.kubernetes.io/component: store }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: store
          startupProbe: { tcpSocket: { port: tls }, periodSeconds: 2, failureThreshold: 60 }
          readinessProbe: { tcpSocket: { port: tls } }
          livenessProbe: { tcpSocket: { port: tls }, periodSeconds: 30 }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { cpu: 2, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 1Gi } }
