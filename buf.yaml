version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  # Services are named as mesh.yaml's rules spell them: shop.v1.Orders.
  except: [SERVICE_SUFFIX]
  # Standards fix these names, and SPIFFE's has no package.
  ignore: [proto/grpc, proto/spiffe]
  ignore_only:
    RPC_REQUEST_RESPONSE_UNIQUE: [proto/testing]
    RPC_REQUEST_STANDARD_NAME: [proto/testing]
    RPC_RESPONSE_STANDARD_NAME: [proto/testing]
