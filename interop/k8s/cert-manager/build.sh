#!/bin/sh
# Builds the program unless it is current, and prints its path. Optimising would double the time.
set -e
program=${XDG_CACHE_HOME:-$HOME/.cache}/handfast-ci/cert-manager
CGO_ENABLED=0 go -C "$(dirname "$0")" build -buildvcs=false '-gcflags=all=-N -l -dwarf=false' '-ldflags=-s -w' -o "$program" .
echo "$program"
