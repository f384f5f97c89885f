name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  # What a user with nothing but Node gets.
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        node: [20, 24]
    env:
      TARGETS: lint,typecheck,build,check-package,test,test-differential
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false, fetch-depth: 0 }
      - uses: actions/setup-node@v5
        with: { node-version: '${{ matrix.node }}', cache: npm }
      - run: npm ci
      - run: npm run format:check
      - if: github.event_name == 'pull_request'
        run: npx nx affected --base="origin/$GITHUB_BASE_REF" --head=HEAD --targets="$TARGETS" --exclude=interop
      - if: github.event_name != 'pull_request'
        run: npx nx run-many --targets="$TARGETS" --exclude=interop

  # .ci/run installs Debian's packages, and its cluster and testssl.sh tests make namespaces of their own.
  everything:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    container:
      image: node:20-bookworm
      options: --privileged
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-go@v6
        with:
          go-version-file: interop/k8s/go.mod
          cache-dependency-path: |
            interop/**/go.sum
            bench/go/go.sum
      - uses: azure/setup-kubectl@v4
        with: { version: v1.33.1 }
      # For etcd, the API server and the rest of the test cluster.
      - uses: mamba-org/setup-micromamba@v2
        with: { init-shell: none }
      - run: bash .ci/run

  # Docker and kubectl come with the runner.
  kind:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with: { persist-credentials: false }
      - uses: actions/setup-node@v5
        with: { node-version: 24, cache: npm }
      - uses: actions/setup-go@v6
        with: { go-version-file: interop/k8s/go.mod, cache: false }
      - run: go install sigs.k8s.io/kind@v0.33.0
      - run: npm ci
      - run: npm run kind
      - run: npm run kind -- certs rotate
      - run: npm run kind -- certs rotate --root
      - run: npm run kind -- order
      - name: Show the pods and their logs
        if: failure()
        run: |
          kubectl --context kind-handfast --namespace shop describe pods
          kubectl --context kind-handfast --namespace shop logs --selector app.kubernetes.io/part-of=shop --prefix --tail 100
