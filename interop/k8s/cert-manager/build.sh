#!/bin/sh
# Prints the path of the program, which Go builds once and keeps in its cache. Optimising would double the time.
CGO_ENABLED=0 GOFLAGS="'-gcflags=all=-N -l -dwarf=false' '-ldflags=-s -w'" exec go -C "$(dirname "$0")" run -exec echo .
