package member

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const (
	handshakeTimeout = 5 * time.Second
	// Longer than the 30 seconds after which the mesh's clients close an idle connection, so that they go first.
	serverIdleTimeout = 60 * time.Second
	maxResends        = 10
)

type openedAt struct{}

// HTTPSServer makes a server that enforces the rules. Start it with ServeTLS or ListenAndServeTLS, and no file names.
func (m *Member) HTTPSServer(rules Rules, routes *http.ServeMux) *http.Server {
	return &http.Server{
		TLSConfig:         m.serverTLS(),
		ReadHeaderTimeout: handshakeTimeout,
		IdleTimeout:       serverIdleTimeout,
		ConnContext: func(ctx context.Context, _ net.Conn) context.Context {
			return context.WithValue(ctx, openedAt{}, time.Now())
		},
		Handler: http.HandlerFunc(func(response http.ResponseWriter, request *http.Request) {
			caller, err := m.caller(request.TLS)
			if err != nil || time.Since(request.Context().Value(openedAt{}).(time.Time)) > connectionAge {
				response.Header().Set("Connection", "close")
			}
			// Asking the router leaves no path that it and the rules could read differently.
			if _, route := routes.Handler(request); err == nil && !rules.allow(caller, route) {
				err = deniedError(caller, request.Method+" "+request.URL.Path)
			}
			if err != nil {
				http.Error(response, err.Error(), http.StatusForbidden)
				return
			}
			routes.ServeHTTP(response, request)
		}),
	}
}

// HTTPSClient makes a client that accepts only that identity. It uses no proxy, and follows no redirect.
func (m *Member) HTTPSClient(server spiffeid.ID) *http.Client {
	return &http.Client{
		Transport: resender{&http.Transport{
			TLSClientConfig:     m.clientTLS(server),
			TLSHandshakeTimeout: handshakeTimeout,
			IdleConnTimeout:     connectionAge,
		}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// HTTPSCaller gives the caller in a handler of an HTTPSServer.
func HTTPSCaller(request *http.Request) spiffeid.ID {
	id, _ := x509svid.IDFromCert(request.TLS.PeerCertificates[0]) // The handshake has checked it.
	return id
}

// resender sends a request again when a Handfast server says that it closed the connection without starting it.
type resender struct{ next http.RoundTripper }

func (r resender) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme != "https" {
		if request.Body != nil {
			request.Body.Close()
		}
		return nil, fmt.Errorf("the scheme %q would check no identity: use https", request.URL.Scheme)
	}
	for resends := 0; ; resends++ {
		response, err := r.next.RoundTrip(request)
		if err != nil {
			return nil, err
		}
		declined := response.StatusCode == http.StatusRequestTimeout &&
			response.Header.Get("Handfast-Code") == "CONNECTION_RETIRED"
		hasBody := request.Body != nil && request.Body != http.NoBody
		if !declined || resends == maxResends || (hasBody && request.GetBody == nil) {
			return response, nil
		}
		response.Body.Close()
		if hasBody {
			request = request.Clone(request.Context())
			if request.Body, err = request.GetBody(); err != nil {
				return nil, err
			}
		}
	}
}
