package member

import (
	"net/http"
	"time"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

const (
	handshakeTimeout = 5 * time.Second
	// The mesh's clients close an idle connection after 30 seconds, and its servers after 60. The client goes first.
	clientIdleTimeout = 30 * time.Second
	serverIdleTimeout = 60 * time.Second
	maxResends        = 10
)

// HTTPSServer makes a server that enforces the rules. Start it with ServeTLS or ListenAndServeTLS, and no file names.
func (m *Member) HTTPSServer(rules Rules, routes *http.ServeMux) *http.Server {
	return &http.Server{
		TLSConfig:         m.serverTLS(),
		ReadHeaderTimeout: handshakeTimeout,
		IdleTimeout:       serverIdleTimeout,
		Handler: http.HandlerFunc(func(response http.ResponseWriter, request *http.Request) {
			caller, err := m.caller(request.TLS)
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
			IdleConnTimeout:     clientIdleTimeout,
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
