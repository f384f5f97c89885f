// Package testingv1 is proto/testing/v1/echo.proto in Go. To regenerate it, run `go generate ./go/...` in interop.
package testingv1

//go:generate ../../../node_modules/.bin/buf generate
