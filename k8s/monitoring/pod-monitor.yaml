apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: handfast
spec:
  selector:
    matchLabels:
      app.kubernetes.io/part-of: shop
      app.kubernetes.io/component: service
  podMetricsEndpoints:
    - port: admin
      interval: 15s
      # The alerts and the Grafana dashboard depend on these two labels.
      relabelings:
        - { action: replace, targetLabel: job, replacement: handfast }
        - { action: replace, targetLabel: service, sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_name] }
