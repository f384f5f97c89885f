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
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
)

// identity is the last good content of an identity folder. A copy is not changed by a later refresh.
type identity struct {
	id     spiffeid.ID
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
	if i.id.IsZero() {
		if svidErr != nil {
			return within(path("tls.crt")+" and its key", svidErr)
		}
		i.id = svid.ID
	}

	bundleErr := within(path("ca.crt"), i.learnBundle(path("ca.crt")))
	if i.bundle == nil {
		return bundleErr
	}
	if svidErr == nil {
		svidErr = i.learnSVID(svid)
	}
	if svidErr = within(path("tls.crt")+" and its key", svidErr); i.svid == nil {
		return svidErr
	}
	return errors.Join(svidErr, bundleErr, within(path("ca.crl"), i.learnRevocations(path("ca.crl"))))
}

func within(file string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", file, err)
}

func (i *identity) learnSVID(svid *x509svid.SVID) error {
	if svid.ID != i.id {
		return fmt.Errorf("it is for %s, not %s", svid.ID, i.id)
	}
	_, _, err := x509svid.Verify(svid.Certificates, i.bundle)
	if err == nil {
		i.svid = svid
	}
	return err
}

func (i *identity) learnBundle(path string) error {
	file, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	blocks, err := blocksIn(file)
	if err != nil {
		return err
	}
	bundle, err := x509bundle.ParseRaw(i.id.TrustDomain(), slices.Concat(blocks...))
	if err == nil {
		i.bundle = bundle
	}
	return err
}

// learnRevocations takes every list that it can verify, and forgets nothing, even if an older file is put back.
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
	blocks, fault := blocksIn(file)
	for _, block := range blocks {
		list, err := x509.ParseRevocationList(block)
		if err == nil && !slices.ContainsFunc(issuers, func(ca *x509.Certificate) bool { return list.CheckSignatureFrom(ca) == nil }) {
			err = errors.New("it holds a list that no trusted CA has signed")
		}
		if err != nil {
			fault = err
			continue
		}
		for _, entry := range list.RevokedCertificateEntries {
			revoked[revocation{string(list.RawIssuer), entry.SerialNumber.String()}] = true
		}
	}
	if i.revoked = revoked; fault == nil {
		i.crl = file
	}
	return fault
}

// blocksIn gives the whole blocks of a PEM file, and an error if there are none or if it has a broken one too.
func blocksIn(file []byte) (blocks [][]byte, err error) {
	block, rest := pem.Decode(file)
	for ; block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block.Bytes)
	}
	if len(blocks) == 0 || len(blocks) < bytes.Count(file, []byte("-----BEGIN")) || bytes.Contains(rest, []byte("--")) {
		err = errors.New("it is not PEM, or is cut short")
	}
	return blocks, err
}

// revokesAny looks above the chain too: go-spiffe ends one at any certificate of the bundle, even an intermediate.
func (i identity) revokesAny(verified []*x509.Certificate) bool {
	chain := slices.Clone(verified)
	for top := len(chain) - 1; top < len(chain); top++ {
		for _, ca := range i.bundle.X509Authorities() {
			isAbove := bytes.Equal(chain[top].RawIssuer, ca.RawSubject) && !slices.ContainsFunc(chain, ca.Equal)
			if isAbove && chain[top].CheckSignatureFrom(ca) == nil {
				chain = append(chain, ca)
			}
		}
	}
	return slices.ContainsFunc(chain, func(certificate *x509.Certificate) bool {
		return i.revoked[revocation{string(certificate.RawIssuer), certificate.SerialNumber.String()}]
	})
}
