# The autoscaler owns the number of replicas, and each apply would set it back.
- { op: remove, path: /spec/replicas }

# The ca.crt that cert-manager writes holds one root. The ConfigMap can hold two, which replacing a root needs.
- { op: test, path: /spec/template/spec/volumes/2/name, value: identity }
- op: add
  path: /spec/template/spec/volumes/2/projected/sources/0/secret/items
  value:
    - { key: tls.crt, path: tls.crt }
    - { key: tls.key, path: tls.key }
- op: add
  path: /spec/template/spec/volumes/2/projected/sources/-
  value:
    configMap:
      name: trust-bundle
      items: [{ key: ca.crt, path: ca.crt }]
