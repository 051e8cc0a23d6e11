package smsf

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// udmPatience limits the calls that a request can do without.
const udmPatience = 3 * time.Second

var errNoUDM = errors.New("no UDM is configured or discoverable")

// udm makes the calls to the UDM for one request about one subscriber.
type udm struct {
	s      *smsf
	origin sbi.Header
	data   *model.UeSmsContextData
	supi   string
}

func (s *smsf) udm(origin sbi.Header, data *model.UeSmsContextData) udm {
	return udm{s, origin, data, string(data.Supi)}
}

func (u udm) call(ctx context.Context, req *sbi.Message) *sbi.Message {
	peers.Address(req, sbi.NFTypeUDM, u.origin)
	peers.Discover(req, "supi", u.supi)
	peers.Discover(req, "group-id-list", u.data.UdmGroupID)
	peers.Discover(req, "routing-indicator", u.data.RoutingIndicator)
	if u.data.HNwPubKeyID != nil && u.data.RoutingIndicator != "" {
		peers.Discover(req, "home-pub-key-id", strconv.Itoa(*u.data.HNwPubKeyID))
	}
	return u.s.m.Call(ctx, req)
}

// reconcile brings the UDM into line with the access types of the context, and
// authorises a new one (TS 23.502 4.13.3.1 step 7).
func (u udm) reconcile(ctx context.Context, c *subscriber) error {
	wanted, had := accessesOf(u.data.AccessType, u.data.AdditionalAccessType), c.registered
	if wanted&^had != 0 {
		err := u.enrol(ctx, c, wanted&^had)
		if errors.Is(err, errNoUDM) {
			return u.s.authorise(c, u.supi)
		}
		if err != nil {
			u.withdraw(ctx, c.registered&^had, "")
			return err
		}
	}
	u.withdraw(ctx, had&^wanted, "")
	c.registered = wanted
	return nil
}

func (u udm) enrol(ctx context.Context, c *subscriber, added accesses) error {
	if c.registered == 0 && u.s.options.NoUDM() {
		return errNoUDM
	}
	for _, access := range added.types() {
		resp := u.call(ctx, model.NewRequest(http.MethodPut, u.registrationPath(access), u.registration()))
		// A subscriber whom a UDM has decided on never falls to the local policy.
		if c.registered == 0 && peers.NoneKnown(resp) {
			return errNoUDM
		}
		if !resp.Succeeded() {
			return udmRefusal(resp)
		}
		c.registered |= accessesOf(access)
	}
	if err := u.readServices(ctx, c); err != nil {
		return err
	}
	if err := u.s.authorise(c, u.supi); err != nil {
		return err
	}
	if c.subscription == "" {
		u.subscribe(ctx, c)
	}
	return nil
}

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

func (u udm) registration() model.SmsfRegistration {
	m := u.s.m
	return model.SmsfRegistration{
		SmsfInstanceID: model.NfInstanceID(m.InstanceID), SmsfSetID: m.SetID,
		PlmnID: model.PlmnID{Mcc: m.MCC, Mnc: m.MNC}, SmsfSbiSupInd: true,
	}
}

func (u udm) registrationPath(access model.AccessType) string {
	path := "/nudm-uecm/v1/" + url.PathEscape(u.supi) + "/registrations/"
	if access == model.Access3GPP {
		return path + "smsf-3gpp-access"
	}
	return path + "smsf-non-3gpp-access"
}

// withdraw removes a subscription and registrations. The AMF has already let
// them go, so a failure is only noted.
func (u udm) withdraw(ctx context.Context, registered accesses, subscription string) {
	if registered == 0 && subscription == "" {
		return
	}
	ctx, cancel := u.s.within(context.WithoutCancel(ctx), udmPatience)
	defer cancel()
	remove := func(operation, path string) {
		resp := u.call(ctx, &sbi.Message{Method: http.MethodDelete, Path: path})
		if !resp.Succeeded() && resp.Status != http.StatusNotFound {
			u.noteFailure(operation, resp)
		}
	}
	if subscription != "" {
		remove("unsubscribe", subscription)
	}
	for _, access := range registered.types() {
		path := u.registrationPath(access)
		if set := u.s.m.SetID; set != "" {
			path += "?smsf-set-id=" + url.QueryEscape(set)
		}
		remove("deregister", path)
	}
}

// memoryAvailable has the UDM alert the service centres (TS 23.540 5.1.8).
func (u udm) memoryAvailable(ctx context.Context, access model.AccessType) *sbi.Message {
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
	// A UDM without that PATCH, or without our registration, takes the indication in a new one.
	registration := u.registration()
	registration.UeMemoryAvailableInd = true
	return u.call(ctx, model.NewRequest(http.MethodPut, path, registration))
}

func (u udm) noteFailure(operation string, resp *sbi.Message) {
	u.s.metrics.udmFailures.WithLabelValues(operation).Inc()
	u.s.m.Logger.Warn("a call to the UDM failed", zap.String("operation", operation),
		zap.Int("status", resp.Status), zap.String("subscriber", u.supi))
}
