# For a cluster with the Prometheus Operator, and a Grafana that loads labelled ConfigMaps: see docs/observability.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: shop
resources:
  - pod-monitor.yaml
  - alerts.yaml
configMapGenerator:
  - name: handfast-grafana
    files: [handfast.json=grafana.json]
    options:
      disableNameSuffixHash: true
      labels: { grafana_dashboard: '1' }
