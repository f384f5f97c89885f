# Replace what says example or 192.0.2, here and in network-policies.yaml. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: shop

resources:
  - ../../base
  - ../../generated/cert-manager
  - issuer.yaml
  - load-balancer.yaml
  - internet.yaml
  - autoscalers.yaml

images:
  - name: handfast-shop
    newName: registry.example.com/handfast-shop
    newTag: 0.1.0

patches:
  - path: gateway.yaml
  - path: network-policies.yaml
  - path: every-service.yaml
    target: { kind: Deployment }

configMapGenerator:
  - name: settings
    behavior: merge
    literals:
      - POSTGRES_ADDRESS=postgres.example.com:5432
      - REDIS_ADDRESS=redis.example.com:6379
      - SHOP_DEMO_SIGN_IN=0
      - SHOP_OIDC_ISSUER=https://login.example.com
      - SHOP_OIDC_AUDIENCE=https://shop.example.com/api
      - SHOP_OIDC_CLIENT_ID=example-client
      - SHOP_ACME_DOMAINS=shop.example.com
      # This accepts the subscriber agreement of Let's Encrypt.
      - SHOP_ACME_AGREE_TOS=1
      # Change it to letsencrypt once staging has issued a certificate.
      - SHOP_ACME_DIRECTORY=letsencrypt-staging
