# What the services' Deployments have in common.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-service
  labels: { app.kubernetes.io/component: service }
spec:
  replicas: 2
  # A pod that fails as soon as it gets calls does not replace a sound one.
  minReadySeconds: 5
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    metadata:
      labels: { app.kubernetes.io/part-of: shop, app.kubernetes.io/component: service }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The preStop sleep, and then the 25 seconds that a service allows itself to drain.
      terminationGracePeriodSeconds: 70
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector: { matchLabels: { app.kubernetes.io/component: service } }
                matchLabelKeys: [app.kubernetes.io/name]
      containers:
        - name: service
          image: handfast-shop:dev
          envFrom:
            - configMapRef: { name: settings }
          env:
            - { name: HANDFAST_CONFIG, value: /etc/handfast/mesh/mesh.yaml }
            - { name: HANDFAST_CERTS, value: /etc/handfast/certs }
            - { name: HANDFAST_BIND, value: 0.0.0.0 }
            # For PostgreSQL and Redis. The mesh trusts only its own bundle.
            - { name: NODE_EXTRA_CA_CERTS, value: /etc/shop/stores/ca.crt }
          volumeMounts:
            - { name: mesh, mountPath: /etc/handfast/mesh, readOnly: true }
            - { name: stores-ca, mountPath: /etc/shop/stores, readOnly: true }
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /livez, port: admin }
            periodSeconds: 10
            timeoutSeconds: 5
          startupProbe:
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          lifecycle:
            # Keeps serving until every caller has heard of the pod that replaces it: cluster DNS may be 30 seconds
            # behind, and callers 5 more. The sleep has to cover all of that, since an eviction ignores minReadySeconds.
            preStop: { sleep: { seconds: 40 } }
          resources:
            # One thread serves, and others collect garbage. A lower CPU limit would stall it.
            requests: { cpu: 100m, memory: 192Mi }
            limits: { cpu: 2, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes:
        - name: mesh
          configMap: { name: mesh }
        - name: stores-ca
          configMap: { name: stores-ca }
