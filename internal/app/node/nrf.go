package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/certs"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/routing"
	"github.com/sbiproxy/sbiproxy/routing/nrf"
)

// startNRF comes after the embedded NFs, so that they are deregistered before they drain.
func (n *Node) startNRF() (err error) {
	c := &n.config.OAuth2
	tokens := nrf.TokenOptions{Own: c.Obtain, Delegated: c.Delegate}
	if n.config.NRF.Enabled() {
		tokens.Client = n.newNRFClient()
	}
	if c.Check != configs.CheckOff {
		tokens.Verifier, err = n.newVerifier()
	}
	if tokens.Verifier != nil || c.Obtain || c.Delegate || tokens.Client != nil && n.config.Departures().Has(compat.TokenOnRefusal) {
		n.peers.Tokens = nrf.NewTokens(tokens)
	}
	return err
}

func (n *Node) newNRFClient() *nrf.Client {
	c := &n.config.NRF
	options := nrf.Options{
		Outgoing: n.proxy, APIRoot: c.APIRoot, InstanceID: cmp.Or(string(c.InstanceID), n.derivedID()), OwnAPIRoot: n.apiRoot,
		OAuth2Required: n.config.OAuth2.Check != configs.CheckOff, Departed: n.proxy.ForgetInstance,
		NEFID: registeredNEFID(&n.config.NEF), Timeout: c.Timeout, CacheSize: c.Cache, Departures: n.config.Departures(), Log: n.log, Registerer: n.registry,
	}
	for _, set := range n.config.Sets {
		for _, spec := range n.specsOf(set) {
			if spec.Embedded {
				options.Embedded = append(options.Embedded, spec)
			}
		}
	}
	client := nrf.New(options)
	n.peers.Discoverer, n.peers.Embedded[sbi.NFTypeSCP] = client, client
	if c.Register {
		n.onServing = append(n.onServing, func() error { client.Register(); return nil })
		n.onDrain = append(n.onDrain, func(context.Context) { client.Deregister() })
	}
	n.onClose = append(n.onClose, client.Close)
	return client
}

// registeredNEFID returns nef.nefId, or else the NEF ID that all applications have, if any.
// An NRF takes one, and would hide the NEF from those who look for another.
func registeredNEFID(c *configs.NEF) string {
	if c.NEFID != "" || len(c.Applications) == 0 ||
		slices.ContainsFunc(c.Applications, func(a configs.Application) bool { return a.NEFID != c.Applications[0].NEFID }) {
		return c.NEFID
	}
	return c.Applications[0].NEFID
}

// derivedID has the form of a version 4 UUID, which TS 29.571 asks for. After a
// crash the node replaces its old profile rather than adding a second.
func (n *Node) derivedID() string {
	sum := sha256.Sum256([]byte(n.config.FQDN + " " + n.apiRoot.String()))
	sum[6], sum[8] = sum[6]&0x0f|0x40, sum[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
}

func (n *Node) newVerifier() (*nrf.Verifier, error) {
	c, plmn := &n.config.OAuth2, n.config.PLMN
	keys, err := watch(n, certs.PublicKeys(c.Keys...))
	if err != nil {
		return nil, err
	}
	options := nrf.VerifierOptions{
		Keys: keys.Current, Secret: []byte(c.Secret), Algorithms: c.Algorithms, Remote: c.Check == configs.CheckAll,
		OperationScopes: c.OperationScopes, PLMN: routing.PLMN{MCC: plmn.MCC, MNC: plmn.MNC}, Registerer: n.registry,
		Departures: n.config.Departures(),
	}
	for _, issuer := range c.Issuers {
		options.Issuers = append(options.Issuers, string(issuer))
	}
	return nrf.NewVerifier(options), nil
}
