package member

import (
	"crypto/tls"
	"fmt"
	"slices"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/spiffetls/tlsconfig"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// Rules says what each caller may do: "package.Service/Method", "package.Service/*", or the pattern of a ServeMux
// route as it was registered. All else is denied.
type Rules map[spiffeid.ID][]string

// caller verifies the peer again, because a connection can outlast its certificate, its root and any CRL that names it.
func (m *Member) caller(connection *tls.ConnectionState) (spiffeid.ID, error) {
	id, chains, err := x509svid.Verify(connection.PeerCertificates, m.current(callStaleness).bundle)
	if err != nil {
		return id, err
	}
	return id, m.unrevoked(tlsconfig.AuthorizeAny())(id, chains)
}

func (rules Rules) allow(caller spiffeid.ID, anyOf ...string) bool {
	return slices.ContainsFunc(rules[caller], func(rule string) bool { return slices.Contains(anyOf, rule) })
}

func deniedError(caller spiffeid.ID, action string) error {
	return fmt.Errorf("%s may not call %q", caller, action)
}
