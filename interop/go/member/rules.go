package member

import (
	"crypto/tls"
	"fmt"
	"slices"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// Rules says what each caller may do: "package.Service/Method", "package.Service/*", or the pattern of a ServeMux
// route as it was registered. All else is denied.
type Rules map[spiffeid.ID][]string

// caller checks the CRL again, because a connection outlasts its handshake.
func (m *Member) caller(connection *tls.ConnectionState) (spiffeid.ID, error) {
	id, err := x509svid.IDFromCert(connection.PeerCertificates[0])
	if err == nil && m.current(callStaleness).revokesAny(connection.PeerCertificates) {
		err = revokedError(id)
	}
	return id, err
}

func (rules Rules) allow(caller spiffeid.ID, anyOf ...string) bool {
	return slices.ContainsFunc(rules[caller], func(rule string) bool { return slices.Contains(anyOf, rule) })
}

func deniedError(caller spiffeid.ID, action string) error {
	return fmt.Errorf("%s may not call %q", caller, action)
}
