apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: acme-challenge
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: gateway }
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{ protocol: TCP, port: 8080 }]
  # The gateway fetches its own challenge before the CA does. Some clusters send that out to the load balancer, and
  # others straight to a pod.
  egress:
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16, 198.18.0.0/15]
      ports: [{ protocol: TCP, port: 80 }]
    - to:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: gateway }
      ports: [{ protocol: TCP, port: 8080 }]
---
# For Let's Encrypt and the OIDC issuer's keys. A policy cannot name a host, so this is HTTPS to any public address.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-internet
spec:
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: In, values: [gateway, orders] }
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16, 198.18.0.0/15]
      ports: [{ protocol: TCP, port: 443 }]
