package main

import (
	"context"
	"log"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffegrpc/grpccredentials"
	"github.com/spiffe/go-spiffe/v2/spiffetls/tlsconfig"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"google.golang.org/grpc"

	"handfast/interop/go/testingv1"
)

var text = strings.Repeat("x", 100)

type echoService struct {
	testingv1.UnimplementedEchoServer
}

func (echoService) Say(_ context.Context, note *testingv1.Note) (*testingv1.Note, error) {
	return note, nil
}

func grpcRole() {
	svidOf := func(service string) *x509svid.SVID {
		return must(x509svid.Load(fileOf(service, "tls.crt"), fileOf(service, "tls.key")))
	}
	web, api := svidOf("web"), svidOf("api")
	bundle := must(x509bundle.Load(api.ID.TrustDomain(), fileOf("api", "ca.crt")))
	var client testingv1.EchoClient

	answer(functions{
		"serve": func(asked argument) any {
			server := grpc.NewServer(grpc.Creds(grpccredentials.MTLSServerCredentials(api, bundle, tlsconfig.AuthorizeID(web.ID))))
			testingv1.RegisterEchoServer(server, echoService{})
			go server.Serve(must(net.Listen("tcp", loopback(asked.Port))))
			return nil
		},
		"connect": func(asked argument) any {
			mutual := grpccredentials.MTLSClientCredentials(web, bundle, tlsconfig.AuthorizeID(api.ID))
			target := "passthrough:///" + loopback(asked.Port)
			client = testingv1.NewEchoClient(must(grpc.NewClient(target, grpc.WithTransportCredentials(mutual), grpc.WithNoProxy())))
			return nil
		},
		"load": func(asked argument) any { return load(client, asked) },
	})
}

// load does what peers/load.ts does.
func load(client testingv1.EchoClient, asked argument) map[string]float64 {
	var started atomic.Int64
	var lanes sync.WaitGroup
	byLane := make([][]float64, asked.InFlight)
	start := time.Now()
	for lane := range byLane {
		lanes.Go(func() {
			for msSince(start) < float64(asked.Ms) && started.Add(1) <= int64(asked.Calls) {
				sentAt := time.Now()
				if reply := must(client.Say(context.Background(), &testingv1.Note{Text: text})); reply.Text != text {
					log.Fatalf("the reply was %q", reply.Text)
				}
				byLane[lane] = append(byLane[lane], msSince(sentAt))
			}
		})
	}
	lanes.Wait()
	ms := msSince(start)
	times := slices.Concat(byLane...)
	slices.Sort(times)
	return map[string]float64{"calls": float64(len(times)), "ms": ms, "p50": times[len(times)/2], "p99": times[len(times)*99/100]}
}

func msSince(start time.Time) float64 {
	return time.Since(start).Seconds() * 1000
}
