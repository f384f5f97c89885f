package main

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"time"
)

// Go would otherwise add a post-quantum key share, which slows its own scanner, and the hosts with it.
var cheapestGroup = []tls.CurveID{tls.X25519}

// hostsRole serves TLS on many loopback addresses.
func hostsRole() {
	answer(functions{"serve": func(asked argument) any {
		config := tlsOf("api")
		config.SessionTicketsDisabled = true
		addresses := make([]string, asked.Hosts)
		for host := range addresses {
			listener := must(tls.Listen("tcp", fmt.Sprintf("127.1.%d.%d:0", host/250, 1+host%250), config))
			addresses[host] = listener.Addr().String()
			go func() {
				for {
					conn := must(listener.Accept())
					io.Copy(io.Discard, conn)
					conn.Close()
				}
			}()
		}
		return addresses
	}})
}

// scanRole prints what `handfast scan --insecure` does.
func scanRole() {
	config := &tls.Config{InsecureSkipVerify: true, MinVersion: tls.VersionTLS10, CurvePreferences: cheapestGroup}
	hosts := make(chan string)
	out := bufio.NewWriter(os.Stdout)
	var printing sync.Mutex
	var workers sync.WaitGroup
	for range 30 {
		workers.Go(func() {
			for host := range hosts {
				conn := must(tls.DialWithDialer(&net.Dialer{Timeout: 5 * time.Second}, "tcp", host, config))
				conn.Close()
				printing.Lock()
				fmt.Fprintf(out, "%s\t%s\n", tls.VersionName(conn.ConnectionState().Version), host)
				printing.Unlock()
			}
		})
	}
	for host := range strings.FieldsSeq(string(must(io.ReadAll(os.Stdin)))) {
		hosts <- host
	}
	close(hosts)
	workers.Wait()
	check(out.Flush())
}
