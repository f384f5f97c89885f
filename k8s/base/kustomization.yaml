apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: shop

resources:
  - namespace.yaml
  - ../generated/mesh
  - network-policies.yaml
  - gateway.yaml
  - orders.yaml
  - inventory.yaml
  - chat.yaml

patches:
  - path: every-service.yaml
    target: { kind: Deployment }

# A process reads its variables once. So this name is hashed, and a change rolls the pods.
configMapGenerator:
  - name: settings
    literals:
      - POSTGRES_ADDRESS=postgres:5432
      - REDIS_ADDRESS=redis:6379
