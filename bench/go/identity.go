package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
)

func fileOf(folder, name string) string {
	return filepath.Join(os.Getenv("HANDFAST_CERTS"), folder, name)
}

// tlsOf suits a client or a server that has the identity in this folder.
func tlsOf(folder string) *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(fileOf(folder, "ca.crt"))))
	return &tls.Config{
		Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(fileOf(folder, "tls.crt"), fileOf(folder, "tls.key")))},
		RootCAs:      roots,
		ClientCAs:    roots,
		MinVersion:   tls.VersionTLS13,
	}
}

func loopback(port int) string {
	return fmt.Sprintf("127.0.0.1:%d", port)
}
