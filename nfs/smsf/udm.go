package smsf

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// udmTimeout limits the calls that a request can do without.
const udmTimeout = 3 * time.Second

// errNoUDM leaves a subscriber to the local policy.
var errNoUDM = errors.New("no UDM takes SMSF registrations")

// udmSelection is what finds a subscriber's UDM, besides the SUPI. It outlives
// the context in a registrationCheck.
type udmSelection struct {
	GroupID          string `json:"groupId,omitempty"`
	RoutingIndicator string `json:"routingIndicator,omitempty"`
	PublicKeyID      *int   `json:"publicKeyId,omitempty"`
	// Found is set once a UDM has the subscriber, and InterPLMN if that is in
	// another network.
	Found     bool `json:"found,omitempty"`
	InterPLMN bool `json:"interPlmn,omitempty"`
}

// udm makes a series of calls to the UDM about one subscriber, on one goroutine.
type udm struct {
	udmSelection
	s      *smsf
	origin sbi.Header
	supi   string
	// inDoubt is set once a change at the UDM may or may not have been made.
	inDoubt bool
}

// routingIndicator is what Nnrf_NFDiscovery takes; an AMF may send any string.
var routingIndicator = regexp.MustCompile(`^[0-9]{1,4}$`)

func (s *smsf) udm(origin sbi.Header, c *subscriber) *udm {
	data := c.data()
	u := &udm{s: s, origin: origin, supi: string(data.Supi)}
	u.GroupID, u.Found, u.InterPLMN = data.UdmGroupID, c.registered != 0, c.interPLMN
	if routingIndicator.MatchString(data.RoutingIndicator) {
		u.RoutingIndicator, u.PublicKeyID = data.RoutingIndicator, data.HNwPubKeyID
	}
	return u
}

func (u *udm) isRoamer() bool { return peers.HomePLMN(u.supi, u.s.plmn()) != u.s.plmn() }

// call looks for a roamer's UDM in the home network, and then in ours: a private
// network often provisions SIMs whose IMSIs have another PLMN.
func (u *udm) call(ctx context.Context, req *sbi.Message) *sbi.Message {
	if u.Found || !u.isRoamer() {
		return u.send(ctx, req, u.InterPLMN)
	}
	resp := u.send(ctx, req.Clone(), true)
	if !undiscovered(resp) {
		u.Found, u.InterPLMN = resp.Succeeded(), resp.Succeeded()
		return resp
	}
	local := u.send(ctx, req, false)
	if u.Found = local.Succeeded(); u.Found || peers.NoneKnown(resp) {
		return local
	}
	return resp
}

// undiscovered reports whether a request went nowhere because discovery failed.
func undiscovered(resp *sbi.Message) bool {
	if resp.Succeeded() {
		return false
	}
	cause := sbi.ProblemOf(resp).Cause
	return strings.HasPrefix(cause, "NF_DISCOVERY_") || cause == sbi.CauseNRFNotReachable
}

func (u *udm) send(ctx context.Context, req *sbi.Message, interPLMN bool) *sbi.Message {
	peers.Address(req, sbi.NFTypeUDM, u.origin)
	peers.Discover(req, "supi", u.supi)
	peers.Discover(req, "group-id-list", u.GroupID)
	peers.Discover(req, "routing-indicator", u.RoutingIndicator)
	if u.PublicKeyID != nil {
		peers.Discover(req, "home-pub-key-id", strconv.Itoa(*u.PublicKeyID))
	}
	if interPLMN {
		peers.InPLMN(req, peers.HomePLMN(u.supi, u.s.plmn()), u.s.plmn())
	}
	resp := u.s.m.Call(ctx, req)
	if req.Method != http.MethodGet && mayHaveActed(resp) {
		u.inDoubt = true
	}
	return resp
}

// mayHaveActed reports whether a peer may have carried out a request that failed.
func mayHaveActed(resp *sbi.Message) bool {
	failed := resp.Status >= http.StatusInternalServerError && resp.Status != http.StatusNotImplemented
	return sbi.OutcomeUnknown(resp) || failed && !peers.FromProxy(resp) && !resp.RefusedForLoad()
}

// register registers this SMSF for some access types (TS 29.503 5.3.2.2.5), and adds
// to c those that the UDM has taken. A subscriber whom a UDM has decided on never
// falls to the local policy.
func (u *udm) register(ctx context.Context, c *subscriber, set accesses) error {
	for _, access := range set.types() {
		resp := u.call(ctx, model.NewRequest(http.MethodPut, u.registrationPath(access), u.registration()))
		switch {
		case !lacksRegistration(resp):
			if !peers.FromProxy(resp) {
				u.s.noteUDM(ctx)
			}
		case c.registered == 0:
			if expected, err := u.s.expectsUDM(ctx); err != nil {
				return err
			} else if !expected {
				return errNoUDM
			}
		}
		if !resp.Succeeded() {
			return udmRefusal(resp)
		}
		c.registered, c.interPLMN = c.registered|accessesOf(access), u.InterPLMN
	}
	return nil
}

// lacksRegistration reports whether there is no UDM, or one without the resource,
// as free5GC's is.
func lacksRegistration(resp *sbi.Message) bool {
	switch resp.Status {
	case http.StatusNotImplemented, http.StatusMethodNotAllowed:
		return true
	case http.StatusNotFound:
		return sbi.ProblemOf(resp).Cause == sbi.CauseResourceURINotFound
	}
	return peers.NoneKnown(resp)
}

// udmRefusal is a 4xx for the UDM's word on the subscriber, and else a 5xx.
func udmRefusal(resp *sbi.Message) *sbi.Problem {
	switch cause := sbi.ProblemOf(resp).Cause; {
	case peers.FromProxy(resp):
	case resp.Status == http.StatusForbidden, cause == "DATA_NOT_FOUND":
		return notAllowed("the UDM has no SMS subscription for this subscriber here")
	case resp.Status == http.StatusNotFound && cause != sbi.CauseResourceURINotFound:
		return sbi.Problemf(http.StatusNotFound, sbi.CauseUserNotFound, "the UDM does not know this subscriber")
	}
	return peers.Failure(sbi.NFTypeUDM, resp)
}

func (u *udm) registration() model.SmsfRegistration {
	m := u.s.m
	return model.SmsfRegistration{SmsfInstanceID: model.NfInstanceID(m.InstanceID), SmsfSetID: m.SetID, PlmnID: u.s.plmn(), SmsfSbiSupInd: true}
}

func (u *udm) registrationPath(access model.AccessType) string {
	path := "/nudm-uecm/v1/" + url.PathEscape(u.supi) + "/registrations/"
	if access == model.Access3GPP {
		return path + "smsf-3gpp-access"
	}
	return path + "smsf-non-3gpp-access"
}

// withdraw removes subscriptions and registrations. It reports false if another
// try might remove more.
func (u *udm) withdraw(ctx context.Context, registered accesses, subscriptions ...string) (done bool) {
	ctx, cancel := u.s.within(context.WithoutCancel(ctx), udmTimeout)
	defer cancel()
	done = true
	remove := func(operation, path string) {
		resp := u.call(ctx, &sbi.Message{Method: http.MethodDelete, Path: path})
		if !resp.Succeeded() && resp.Status != http.StatusNotFound {
			u.noteFailure(operation, resp)
			done = done && (peers.Refused(resp) || resp.Status == http.StatusNotImplemented)
		}
	}
	for _, path := range subscriptions {
		if path != "" {
			remove("unsubscribe", path)
		}
	}
	for _, access := range registered.types() {
		path := u.registrationPath(access)
		if set := u.s.m.SetID; set != "" {
			path += "?smsf-set-id=" + url.QueryEscape(set)
		}
		remove("deregister", path)
	}
	return done
}

// stillOurs leaves out the access types for which the UDM names an SMSF of
// another set, to which the phone has moved meanwhile.
func (u *udm) stillOurs(ctx context.Context, set accesses) accesses {
	ctx, cancel := u.s.within(ctx, udmTimeout)
	defer cancel()
	for _, access := range set.types() {
		var found model.SmsfRegistration
		resp := u.call(ctx, &sbi.Message{Method: http.MethodGet, Path: u.registrationPath(access)})
		if resp.Status != http.StatusOK || u.s.options.Reader.Response(resp, &found) != nil {
			continue
		}
		m := u.s.m
		if !strings.EqualFold(string(found.SmsfInstanceID), m.InstanceID) && (m.SetID == "" || !strings.EqualFold(found.SmsfSetID, m.SetID)) {
			set &^= accessesOf(access)
		}
	}
	return set
}

// memoryAvailable has the UDM alert the service centres (TS 23.540 5.1.8).
func (u *udm) memoryAvailable(ctx context.Context, access model.AccessType) *sbi.Message {
	path := u.registrationPath(access)
	req := model.NewRequest(http.MethodPatch, path, struct {
		SmsfInstanceID       string `json:"smsfInstanceId"`
		SmsfSetID            string `json:"smsfSetId,omitempty"`
		UeMemoryAvailableInd bool   `json:"ueMemoryAvailableInd"`
	}{u.s.m.InstanceID, u.s.m.SetID, true})
	req.Header.Set(sbi.HeaderContentType, sbi.MediaMergePatch)
	resp := u.call(ctx, req)
	if !peers.Refused(resp) && resp.Status != http.StatusNotImplemented || sbi.ProblemOf(resp).Cause == sbi.CauseUserNotFound {
		return resp
	}
	// A UDM without that PATCH, or without our registration, takes the indication
	// in a new one, which must not follow a deregistration.
	hold, c, err := u.s.lock(ctx, u.supi)
	if err != nil {
		return resp
	}
	defer hold.Release()
	if c == nil || c.registered&accessesOf(access) == 0 {
		return resp
	}
	registration := u.registration()
	registration.UeMemoryAvailableInd = true
	return u.call(ctx, model.NewRequest(http.MethodPut, path, registration))
}

func (u *udm) noteFailure(operation string, resp *sbi.Message) {
	u.s.metrics.udmFailures.WithLabelValues(operation).Inc()
	u.s.m.Logger.Warn("a call to the UDM failed", zap.String("operation", operation),
		zap.Int("status", resp.Status), zap.String("subscriber", u.supi))
}
