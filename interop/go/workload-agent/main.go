// Command workload-agent is a SPIFFE Workload API, built on go-spiffe's definitions, on the Unix socket that its argument
// names. Each line of standard input lists identity folders, and what they then hold is its next answer. It ends when
// its input does.
package main

import (
	"bufio"
	"encoding/pem"
	"errors"
	"io/fs"
	"log"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/proto/spiffe/workload"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

type agent struct {
	workload.UnimplementedSpiffeWorkloadAPIServer

	mu       sync.Mutex
	answer   *workload.X509SVIDResponse
	outdated chan struct{}
}

func main() {
	// An agent that was killed leaves its socket behind.
	os.Remove(os.Args[1])
	listener, err := net.Listen("unix", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	a := &agent{outdated: make(chan struct{})}
	server := grpc.NewServer()
	workload.RegisterSpiffeWorkloadAPIServer(server, a)
	go server.Serve(listener)

	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		answer := &workload.X509SVIDResponse{}
		for _, folder := range filepath.SplitList(input.Text()) {
			if err := add(answer, folder); err != nil {
				log.Fatal(err)
			}
		}
		a.mu.Lock()
		close(a.outdated)
		a.answer, a.outdated = answer, make(chan struct{})
		a.mu.Unlock()
		log.Print("offering")
	}
}

func (a *agent) FetchX509SVID(_ *workload.X509SVIDRequest, stream grpc.ServerStreamingServer[workload.X509SVIDResponse]) error {
	if !slices.Equal(metadata.ValueFromIncomingContext(stream.Context(), "workload.spiffe.io"), []string{"true"}) {
		return status.Error(codes.InvalidArgument, "security header missing from request")
	}
	for {
		a.mu.Lock()
		answer, outdated := a.answer, a.outdated
		a.mu.Unlock()
		if answer == nil {
			return status.Error(codes.PermissionDenied, "no identity issued")
		}
		if err := stream.Send(answer); err != nil {
			return err
		}
		select {
		case <-outdated:
		case <-stream.Context().Done():
			return nil
		}
	}
}

// add puts the identity and the CRLs of one folder into the answer.
func add(answer *workload.X509SVIDResponse, folder string) error {
	svid, err := x509svid.Load(filepath.Join(folder, "tls.crt"), filepath.Join(folder, "tls.key"))
	if err != nil {
		return err
	}
	domain := svid.ID.TrustDomain()
	bundle, err := x509bundle.Load(domain, filepath.Join(folder, "ca.crt"))
	if err != nil {
		return err
	}
	entry := &workload.X509SVID{SpiffeId: svid.ID.String(), Hint: filepath.Base(folder)}
	if entry.X509Svid, entry.X509SvidKey, err = svid.MarshalRaw(); err != nil {
		return err
	}
	for _, root := range bundle.X509Authorities() {
		entry.Bundle = append(entry.Bundle, root.Raw...)
	}
	answer.Svids = append(answer.Svids, entry)

	lists, err := os.ReadFile(filepath.Join(folder, "ca.crl"))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for block, rest := pem.Decode(lists); block != nil; block, rest = pem.Decode(rest) {
		answer.Crl = append(answer.Crl, block.Bytes)
	}
	return err
}
