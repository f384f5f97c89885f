package member

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// identity is the last good content of an identity folder. A copy is not changed by a later refresh.
type identity struct {
	svid   *x509svid.SVID
	bundle *x509bundle.Bundle

	revoked map[revocation]bool
	crl     []byte
}

type revocation struct{ issuer, serial string }

// refresh takes each part of the folder that is sound, so that a broken key holds up no revocation.
func (i *identity) refresh(folder string) error {
	path := func(name string) string { return filepath.Join(folder, name) }
	svid, svidErr := x509svid.Load(path("tls.crt"), path("tls.key"))
	if svidErr == nil {
		i.svid = svid
	} else if svidErr = fmt.Errorf("%s and its key: %w", path("tls.crt"), svidErr); i.svid == nil {
		return svidErr
	}

	bundle, bundleErr := x509bundle.Load(i.svid.ID.TrustDomain(), path("ca.crt"))
	if bundleErr == nil && bundle.Empty() {
		bundleErr = errors.New("it holds no certificate")
	}
	if bundleErr == nil {
		i.bundle = bundle
	} else if bundleErr = fmt.Errorf("%s: %w", path("ca.crt"), bundleErr); i.bundle == nil {
		return bundleErr
	}

	crlErr := i.learnRevocations(path("ca.crl"))
	if crlErr != nil {
		crlErr = fmt.Errorf("%s: %w", path("ca.crl"), crlErr)
	}
	return errors.Join(svidErr, bundleErr, crlErr)
}

// learnRevocations forgets none, even if an older list is put back.
func (i *identity) learnRevocations(path string) error {
	file, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case i.crl != nil && bytes.Equal(file, i.crl):
		return nil
	}

	issuers := slices.Concat(i.bundle.X509Authorities(), i.svid.Certificates[1:])
	revoked := map[revocation]bool{}
	maps.Copy(revoked, i.revoked)
	for rest := file; ; {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return errors.New("it is not PEM, or is cut short")
		}
		list, err := x509.ParseRevocationList(block.Bytes)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(issuers, func(ca *x509.Certificate) bool { return list.CheckSignatureFrom(ca) == nil }) {
			return errors.New("it holds a list that no trusted CA has signed")
		}
		for _, entry := range list.RevokedCertificateEntries {
			revoked[revocation{string(list.RawIssuer), entry.SerialNumber.String()}] = true
		}
		if !bytes.Contains(rest, []byte("-----")) {
			i.revoked, i.crl = revoked, file
			return nil
		}
	}
}

func (i identity) revokesAny(chain []*x509.Certificate) bool {
	return slices.ContainsFunc(chain, func(certificate *x509.Certificate) bool {
		return i.revoked[revocation{string(certificate.RawIssuer), certificate.SerialNumber.String()}]
	})
}
