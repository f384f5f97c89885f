// Package member lets a Go program take part in a Handfast mesh, with go-spiffe and an identity folder.
// It is written to be copied. docs/migrating.md says what it checks, and what it does not.
package member

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/spiffetls/tlsconfig"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// A call may be judged by a reading of the folder that is this old. A handshake always reads it anew.
const callStaleness = 250 * time.Millisecond

// A server asks for a new connection after this long, and a client drops one that has been idle as long. Both fit in a
// root rotation's grace, so a client has shown its new certificate before its old one is refused. Open calls go on.
const connectionAge = 4 * time.Second

// Member follows an identity folder. It is go-spiffe's source of both the X.509-SVID and the bundle.
type Member struct {
	folder string

	mu      sync.Mutex
	good    identity
	readAt  time.Time
	lastErr string
}

// Join reads the folder, such as certs/ledger, and fails if anything in it is unsound.
func Join(folder string) (*Member, error) {
	m := &Member{folder: folder}
	if err := m.good.refresh(folder); err != nil {
		return nil, err
	}
	return m, nil
}

// GetX509SVID implements x509svid.Source.
func (m *Member) GetX509SVID() (*x509svid.SVID, error) {
	return m.current(0).svid, nil
}

// GetX509BundleForTrustDomain implements x509bundle.Source. Only our own trust domain has a bundle.
func (m *Member) GetX509BundleForTrustDomain(domain spiffeid.TrustDomain) (*x509bundle.Bundle, error) {
	return m.current(0).bundle.GetX509BundleForTrustDomain(domain)
}

func (m *Member) current(staleness time.Duration) identity {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.readAt) >= staleness {
		m.readAt = time.Now()
		err := m.good.refresh(m.folder)
		if err != nil && err.Error() != m.lastErr {
			slog.Error("Kept the last good files", "error", err)
		}
		m.lastErr = fmt.Sprint(err)
	}
	return m.good
}

// The rules are for each call to check, so that a caller without one hears why.
func (m *Member) serverTLS() *tls.Config {
	return strict(tlsconfig.MTLSServerConfig(m, m, m.unrevoked(tlsconfig.AuthorizeAny())))
}

func (m *Member) clientTLS(server spiffeid.ID) *tls.Config {
	return strict(tlsconfig.MTLSClientConfig(m, m, m.unrevoked(tlsconfig.AuthorizeID(server))))
}

// go-spiffe reads no CRL.
func (m *Member) unrevoked(next tlsconfig.Authorizer) tlsconfig.Authorizer {
	return func(id spiffeid.ID, chains [][]*x509.Certificate) error {
		for _, chain := range chains {
			if m.current(callStaleness).revokesAny(chain) {
				return fmt.Errorf("the certificate of %s is revoked", id)
			}
		}
		return next(id, chains)
	}
}

func strict(config *tls.Config) *tls.Config {
	config.MinVersion = tls.VersionTLS13
	// crypto/tls skips go-spiffe's verification on a resumed session.
	config.SessionTicketsDisabled = true
	return config
}
