// Command fault-server starts TLS servers on loopback, one for each line of JSON on standard input, and prints the port
// of each. It ends when its input does.
package main

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
)

// settings are spelled as node:tls spells them, so that one table of faults drives every server.
type settings struct {
	Cert, Key, CA, MaxVersion, ALPN, Cipher string
}

var versions = map[string]uint16{"TLSv1": tls.VersionTLS10, "TLSv1.1": tls.VersionTLS11, "TLSv1.2": tls.VersionTLS12}

var ciphers = map[string][]uint16{"ECDHE-RSA-AES128-GCM-SHA256": {tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256}}

func main() {
	for input := json.NewDecoder(os.Stdin); input.More(); {
		var wanted settings
		if err := input.Decode(&wanted); err != nil {
			log.Fatal(err)
		}
		listener, err := listen(wanted)
		if err != nil {
			log.Fatal(err)
		}
		server := http.Server{
			Handler:  http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}),
			ErrorLog: log.New(io.Discard, "", 0),
		}
		go server.Serve(listener)
		fmt.Println(listener.Addr().(*net.TCPAddr).Port)
	}
}

func listen(wanted settings) (net.Listener, error) {
	certificate, err := tls.LoadX509KeyPair(wanted.Cert, wanted.Key)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{
		Certificates: []tls.Certificate{certificate},
		MinVersion:   tls.VersionTLS10,
		MaxVersion:   versions[wanted.MaxVersion],
		CipherSuites: ciphers[wanted.Cipher],
	}
	if wanted.ALPN != "" {
		config.NextProtos = []string{wanted.ALPN}
	}
	if wanted.CA != "" {
		roots, err := os.ReadFile(wanted.CA)
		if err != nil {
			return nil, err
		}
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		if !config.ClientCAs.AppendCertsFromPEM(roots) {
			return nil, errors.New(wanted.CA + " holds no certificate")
		}
	}
	return tls.Listen("tcp", "127.0.0.1:0", config)
}
