version: v2
inputs:
  - directory: ../../../proto
    paths: [../../../proto/testing]
plugins:
  - local: [go, tool, protoc-gen-go]
    out: .
    opt:
      - module=handfast/interop/go/testingv1
      - Mtesting/v1/echo.proto=handfast/interop/go/testingv1
  - local: [go, tool, protoc-gen-go-grpc]
    out: .
    opt:
      - module=handfast/interop/go/testingv1
      - Mtesting/v1/echo.proto=handfast/interop/go/testingv1
