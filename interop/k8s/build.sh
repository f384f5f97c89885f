#!/bin/sh
# Builds the cluster's Go programs unless they are current, and prints their folder. Optimising would double the time.
set -e
folder=${XDG_CACHE_HOME:-$HOME/.cache}/handfast-ci/cluster/
CGO_ENABLED=0 go -C "$(dirname "$0")" build -buildvcs=false '-gcflags=all=-N -l -dwarf=false' '-ldflags=-s -w' \
  -o "$folder" ./cert-manager ./node-streams
echo "$folder"
