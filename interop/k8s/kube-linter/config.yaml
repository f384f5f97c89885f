# Every check is on, except these.
checks:
  addAllBuiltIn: true
  exclude:
    # One organisation's conventions.
    - required-annotation-email
    - required-label-owner
    - no-node-affinity
    - dnsconfig-options
    # The shop runs two replicas, and the gateway is public on purpose.
    - minimum-three-replicas
    - hpa-minimum-three-replicas
    - exposed-services
    # The stores' passwords are part of a URL in a variable. Keys are always files.
    - read-secret-from-env-var
