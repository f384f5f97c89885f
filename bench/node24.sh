#!/usr/bin/env bash
# Runs a benchmark on the release of Node that the image has. Whatever it starts by `process.execPath` follows.
set -euo pipefail

node=interop/node_modules/node-linux-$(node -p process.arch)/bin/node
[[ -x $node ]] || { echo 'Installing Node 24…' && npm ci --prefix interop --no-audit --no-fund; } >&2 || true
[[ -x $node ]] || { echo "The benchmarks need Linux, and $node. Run: npm ci --prefix interop" >&2 && exit 1; }

echo "Every Node process is $("$node" --version)."
exec "$node" --import tsx "$@"
