kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
name: handfast
nodes:
  - role: control-plane
    extraPortMappings:
      # Demo sign-in admits anyone, so the shop is open to this machine only.
      - { containerPort: 30443, hostPort: 30443, listenAddress: 127.0.0.1 }
