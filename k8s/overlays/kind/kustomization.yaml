# The Secrets are not here: `npm run kind -- secrets` puts them in the cluster. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: shop

resources:
  - ../../base
  - node-port.yaml
  - postgres.yaml
  - redis.yaml

patches:
  - path: gateway.yaml
  - path: every-store.yaml
    target: { kind: StatefulSet }
  # The image is loaded into the node. No stranger's image of the same name may be pulled in its place.
  # During a rollout the one node holds every pod twice, so they ask for little.
  - target: { kind: Deployment }
    patch: |
      - { op: add, path: /spec/template/spec/containers/0/imagePullPolicy, value: Never }
      - { op: replace, path: /spec/template/spec/containers/0/resources/requests/cpu, value: 25m }

configMapGenerator:
  - name: settings
    behavior: merge
    literals: [SHOP_DEMO_SIGN_IN=1]
  - name: postgres
    files: [postgres/start.sh, postgres/postgresql.conf, postgres/pg_hba.conf]
  - name: redis
    files: [redis/redis.conf]
