package nrf

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
	"github.com/sbiproxy/sbiproxy/routing/internal/headers"
)

const (
	headerRequesterID   = sbi.HeaderDiscoveryPrefix + "requester-nf-instance-id"
	headerRequesterType = sbi.HeaderDiscoveryPrefix + paramRequesterType
)

// tokenParams are the Discovery headers that go into an AccessTokenReq (TS 29.510 6.3.5.2.2).
var tokenParams = [...]struct {
	header, field string
	// first takes one element of a list.
	first bool
}{
	{paramSet, "targetNfSetId", false},
	{"snssais", "targetSnssaiList", false},
	{"target-plmn-list", "targetPlmn", true},
	{"requester-snssais", "requesterSnssaiList", false},
	{"requester-plmn-list", "requesterPlmn", true},
	{"requester-nf-instance-fqdn", "requesterFqdn", false},
}

// tokenKey is all that a token depends on, and so its key in the cache.
type tokenKey struct {
	// The ID in a header is only a claim, so the key also has who made it: the
	// connection's certificate or address, and the assertion that it showed.
	own                          bool
	peer, certifiedID, assertion string
	consumerID, nfType           string
	// The target is an NF type or, where the consumer's type is unknown, an instance.
	targetType, targetID string
	// service and operation are the scopes by the path; stated replaces them.
	service, operation, stated, others string
	nrfURI                             string
	params                             [len(tokenParams)]string
}

func tokenKeyOf(a *routing.Access, h *headers.Parsed) tokenKey {
	n := tokenKey{
		own: a.Own, peer: a.Consumer, certifiedID: certifiedID(a.Identities), assertion: h.Assertion,
		service: a.Route.Service, targetType: nfTypeOf(a, a.Route.Service),
		stated: h.AccessScope, others: h.OtherScopes, nrfURI: h.NRFURI,
	}
	if a.Route.Op != nil {
		n.operation = a.Route.Op.Scope
	}
	for name, value := range h.Discovery() {
		switch name {
		case headerRequesterID:
			n.consumerID = value
		case headerRequesterType:
			n.nfType = sbi.KnownNFType(value)
		}
		for i := range tokenParams {
			if tokenParams[i].header == name[len(sbi.HeaderDiscoveryPrefix):] {
				n.params[i] = value
			}
		}
	}
	agentType, agentID := readAgent(h.UserAgent)
	if len(agentID) != uuidLength || model.NfInstanceID(agentID).Validate() != nil {
		agentID = ""
	}
	n.consumerID = strings.ToLower(cmp.Or(n.consumerID, agentID, n.certifiedID))
	if n.nfType = cmp.Or(n.nfType, agentType); n.nfType == "" {
		n.targetID = a.Producer.ID.Instance
	}
	return n
}

const uuidLength = 36

// certifiedID returns the NF instance ID in a certificate, if it has one.
func certifiedID(identities []string) string {
	for _, name := range identities {
		if id, ok := strings.CutPrefix(name, "urn:uuid:"); ok {
			return id
		}
	}
	return ""
}

// clone returns a copy that keeps no request's memory alive.
func (n tokenKey) clone() tokenKey {
	texts := []*string{&n.peer, &n.assertion, &n.consumerID, &n.service, &n.stated, &n.others, &n.nrfURI}
	for i := range n.params {
		texts = append(texts, &n.params[i])
	}
	for _, text := range texts {
		*text = strings.Clone(*text)
	}
	return n
}

// incomplete says what a token request would lack (TS 29.500 6.10.11.2.2).
func (n *tokenKey) incomplete() *sbi.Problem {
	problem := sbi.Problemf(http.StatusBadRequest, sbi.CauseMissingAccessTokenInfo, "the request does not say enough to get an access token for it")
	if model.NfInstanceID(n.consumerID).Validate() != nil {
		problem = problem.WithParam("header: "+headerRequesterID, "must be the consumer's UUID")
	}
	if n.nfType == "" && n.targetID == "" {
		problem = problem.WithParam("header: "+headerRequesterType, "is missing")
	}
	if n.targetType == "" && n.targetID == "" {
		problem = problem.WithParam("header: "+sbi.HeaderDiscoveryNFType, "is missing")
	}
	if len(strings.Fields(n.stated)) == 0 && sbi.NFTypeOf(n.service) == "" {
		problem = problem.WithParam("header: "+sbi.HeaderAccessScope, "is missing")
	}
	if size := len(n.assertion) + len(n.service) + len(n.stated) + len(n.others) + len(n.nrfURI) + len(strings.Join(n.params[:], "")); size > longestToken {
		problem = problem.WithParam("header: "+sbi.HeaderDiscoveryPrefix+"*", "the headers for the token are longer than 8 KiB together")
	}
	if problem.InvalidParams == nil {
		return nil
	}
	return problem
}

// scopes returns all that are asked for. The first is that of the service.
func (n *tokenKey) scopes() []string {
	scopes := strings.Fields(n.stated)
	if len(scopes) == 0 {
		scopes = strings.Fields(n.service + " " + n.operation)
	}
	// Access-Scope has no order; a service's scope is the one with no colon.
	if i := slices.IndexFunc(scopes, func(scope string) bool { return !strings.Contains(scope, ":") }); i > 0 {
		scopes[0], scopes[i] = scopes[i], scopes[0]
	}
	return append(scopes, strings.Fields(n.others)...)
}

// form returns the AccessTokenReq.
func (n *tokenKey) form(scopes []string) url.Values {
	form := url.Values{"grant_type": {"client_credentials"}, "nfInstanceId": {n.consumerID}, "scope": {strings.Join(scopes, " ")}}
	set := func(field, value string) {
		if value != "" {
			form.Set(field, value)
		}
	}
	set("nfType", n.nfType)
	set("targetNfType", n.targetType)
	set("targetNfInstanceId", n.targetID)
	for i, param := range tokenParams {
		value := plainValue(n.params[i])
		var list []json.RawMessage
		if param.first && json.Unmarshal([]byte(value), &list) == nil && len(list) > 0 {
			value = string(list[0])
		}
		set(param.field, value)
	}
	return form
}
