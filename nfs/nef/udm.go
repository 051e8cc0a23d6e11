package nef

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// callUDM bounds a call as one to an application is.
func (n *NEF) callUDM(ctx context.Context, req *sbi.Message) *sbi.Message {
	ctx, cancel := context.WithTimeout(ctx, n.limits.NotifyTimeout)
	defer cancel()
	return n.m.Call(ctx, req)
}

// maxGPSIs bounds the identities of one subscriber that are tried.
const maxGPSIs = 16

// gpsisOf asks the UDM for a subscriber's public identities (TS 29.503 5.2.2.2.10).
// With af-id in the query, the UDM also says whether that application may have them.
func (n *NEF) gpsisOf(ctx context.Context, supi string, query url.Values, header sbi.Header) ([]string, *sbi.Problem) {
	resp := n.callUDM(ctx, peers.TranslateID("supi", supi, query, header))
	var result struct {
		Gpsi       string   `json:"gpsi"`
		Additional []string `json:"additionalGpsis"`
	}
	switch {
	case resp.Status >= 500 || resp.RefusedForLoad():
		return nil, sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "asked for the GPSI, the UDM answered %d", resp.Status)
	case resp.Status == http.StatusForbidden && !peers.FromProxy(resp):
		return nil, sbi.Problemf(http.StatusForbidden, causeNoConfiguration, "the UDM does not allow the application this subscriber")
	case resp.Status == http.StatusOK && n.reader.Response(resp, &result) == nil:
		gpsis := slices.DeleteFunc(append([]string{result.Gpsi}, result.Additional...), func(gpsi string) bool { return !isDevice(gpsi) })
		if len(gpsis) > 0 {
			return gpsis[:min(len(gpsis), maxGPSIs)], nil
		}
	}
	return nil, sbi.Problemf(http.StatusForbidden, causeUserUnknown, "the request has no GPSI, and no UDM knows one for this SUPI")
}

// isDevice reports whether an application could name a GPSI.
func isDevice(gpsi string) bool {
	return model.Gpsi(gpsi).Validate() == nil && !isGroup(gpsi) && model.NiddIdentityOf(gpsi) != model.NiddIdentity{}
}

// The bodies of Nudm_NIDDAuthorisation (TS 29.503 6.6.6).
type (
	authorizationInfo struct {
		Snssai                 model.Snssai `json:"snssai"`
		Dnn                    string       `json:"dnn"`
		MtcProviderInformation string       `json:"mtcProviderInformation"`
		AuthUpdateCallbackURI  string       `json:"authUpdateCallbackUri"`
		AfID                   string       `json:"afId"`
		NefID                  string       `json:"nefId,omitempty"`
		ValidityTime           time.Time    `json:"validityTime,omitzero"`
	}
	authorizationData struct {
		Users        []userIdentifier `json:"authorizationData" check:"required"`
		ValidityTime model.DateTime   `json:"validityTime"`
	}
	userIdentifier struct {
		Supi         string         `json:"supi" check:"required"`
		ValidityTime model.DateTime `json:"validityTime"`
	}
	authUpdateInfo struct {
		Data          authorizationData `json:"authorizationData" check:"required"`
		InvalidityInd bool              `json:"invalidityInd"`
		Snssai        *model.Snssai     `json:"snssai"`
		Dnn           string            `json:"dnn"`
	}
)

// validity is when an authorization ends, or zero. A single user's own time comes first.
func (a *authorizationData) validity(identity string) instant {
	if len(a.Users) > 0 && !isGroup(identity) && !a.Users[0].ValidityTime.IsZero() {
		return instantOf(a.Users[0].ValidityTime)
	}
	return instantOf(a.ValidityTime)
}

// authorize asks a UDM whether a configuration is allowed (TS 23.502 4.25.3, step 4),
// and returns when it has to expire: as asked, or earlier.
func (n *NEF) authorize(ctx context.Context, c *call, identity string, config *configuration) (expires instant, err error) {
	if n.udm == UDMNone {
		return config.Requested, nil
	}
	dnn, slice := c.application.network()
	req := model.NewRequest(http.MethodPost, "/nudm-niddau/v1/"+url.PathEscape(identity)+"/authorize", &authorizationInfo{
		Snssai: slice, Dnn: dnn, MtcProviderInformation: config.Provider, AfID: c.application.ID, NefID: c.application.NefID,
		AuthUpdateCallbackURI: n.callbackURI(callbackAuthorization, recordID{application: c.application.ID}.String()+config.ID),
		ValidityTime:          config.Requested.time()})
	req.Header.Add(sbi.HeaderBinding, n.m.Binding())
	// The application's own priority is not passed on, since nothing has capped it here.
	resp := n.callUDM(ctx, peers.AboutUE(req, identity, nil))
	cause, required := sbi.ProblemOf(resp).Cause, n.udm == UDMRequired
	switch {
	case resp.Succeeded():
		n.udmAuthorizes.Store(true)
		var granted authorizationData
		_ = n.reader.Response(resp, &granted) // the status is the verdict, and the rest can only shorten it
		if expires = earliest(config.Requested, granted.validity(identity)); expires == 0 || expires > n.now() {
			return expires, nil
		}
		return 0, sbi.Problemf(http.StatusForbidden, causeOperationProhibited, "the UDM's authorization has run out")
	case peers.NotOffered(resp):
		// An NRF may list no UDM for a moment, which must not let everybody in.
		if !required && !n.udmAuthorizes.Load() {
			return config.Requested, nil
		}
	case (resp.Status == http.StatusForbidden || resp.Status == http.StatusNotFound) && !peers.FromProxy(resp):
		n.udmAuthorizes.Store(true)
		if !required && c.application.refusesDefault(cause) {
			n.m.Logger.Warn("an NIDD configuration is accepted without the UDM's authorization; set nef.applications[].dnn and snssai",
				zap.String("application", c.application.ID), zap.String("cause", cause))
			return config.Requested, nil
		}
		return 0, sbi.Problemf(http.StatusForbidden, causeOperationProhibited,
			"the UDM does not authorize NIDD for this identity on the DNN %q (nef.applications[].dnn and snssai): %.64s", dnn, cause)
	}
	n.m.Logger.Warn("no UDM could be asked to authorize an NIDD configuration; see nef.udm", zap.Error(sbi.ProblemOf(resp)))
	if !required && c.application.DNN == "" && c.application.Snssai == nil {
		return config.Requested, nil // settings that ask for no authorization do not depend on a UDM
	}
	return 0, sbi.Problemf(http.StatusServiceUnavailable, "", "no UDM could be asked to authorize the configuration; try again")
}

// refusesDefault reports whether a UDM's cause (TS 29.503 6.6.7.3) may be about a DNN or
// slice that the settings do not name. It then says nothing of the one that the device uses.
func (a *Application) refusesDefault(cause string) bool {
	switch cause {
	case "DNN_NOT_ALLOWED":
		return a.DNN == ""
	case "SNSSAI_NOT_ALLOWED":
		return a.Snssai == nil
	case "DATA_NOT_FOUND":
		return a.DNN == "" || a.Snssai == nil
	}
	return false
}

// updateAuthorization is Nudm_NIDDAuthorisation_UpdateNotify (TS 23.502 4.25.6).
func (n *NEF) updateAuthorization(ctx context.Context, name string, req *sbi.Message) (*sbi.Message, error) {
	var body struct {
		Updates []authUpdateInfo `json:"niddAuthUpdateInfoList" check:"required,min=1"`
	}
	if refusal := n.reader.JSON(req, &body); refusal != nil {
		return refusal, nil
	}
	id, nonce, ok := splitContextID(name)
	errUnknown := sbi.Problemf(http.StatusNotFound, sbi.CauseContextNotFound, "there is no such NIDD configuration")
	if !ok {
		return nil, errUnknown
	}
	updates := slices.DeleteFunc(body.Updates, func(u authUpdateInfo) bool {
		dnn, slice := cmp.Or(n.byID[id.application], &Application{}).network()
		return u.Dnn != "" && !sameDNN(u.Dnn, dnn) || u.Snssai != nil && !sameSlice(*u.Snssai, slice)
	})
	var revoked []userIdentifier
	d, err := n.edit(ctx, id, func(e *edit) error {
		if revoked = nil; !e.hasConfig(id.digest+nonce, e.now) {
			return errUnknown
		}
		expires := e.Config.Expires
		for _, u := range updates {
			switch {
			case !u.InvalidityInd:
				expires = earliest(e.Config.Requested, u.Data.validity(e.Identity))
			case isGroup(e.Identity):
				revoked = append(revoked, u.Data.Users...)
			default:
				return e.terminate(model.NiddNotAuthorized)
			}
		}
		if expires != e.Config.Expires && !isGroup(e.Identity) {
			e.queueConfigStatus(e.Config.configRef, model.NiddActive) // the new duration is in the resource
		}
		e.setDuration(expires)
		return nil
	})
	for _, user := range revoked {
		if err == nil {
			err = n.revokeMember(ctx, id, d.Config.configRef, user.Supi)
		}
	}
	return noContent(), err
}

// revokeMember releases the sessions that a subscriber has through a group.
func (n *NEF) revokeMember(ctx context.Context, group recordID, config configRef, supi string) error {
	if model.Supi(supi).Validate() != nil {
		return nil
	}
	item, err := n.subscribers.Get(ctx, supi)
	for _, contextID := range cmp.Or(item.Value, &subscriber{}).Contexts {
		id, nonce, _ := splitContextID(contextID)
		if err != nil || id.application != group.application {
			continue
		}
		_, err = n.edit(ctx, id, func(e *edit) error {
			s := e.session(nonce)
			if s == nil || s.groupDigest() != group.digest || e.activeConfig(e.now) != nil {
				return member.ErrUnchanged
			}
			e.queueConfigStatus(config, model.NiddNotAuthorized)
			e.release(s, "configuration_ended")
			return nil
		})
	}
	return err
}

// watchReachability has the UDM asked to report when a device that sleeps can be
// reached. One subscription serves until its report, or for as long as a packet may wait.
func (e *edit) watchReachability(s *session) {
	if e.n.udm != UDMNone && s.Subscribed <= e.now {
		s.Subscribed = e.now.add(e.n.limits.MaxLatency)
		e.n.subscriptions.EnqueueTx(e.tx, queue.Item[subscription]{Key: e.id.String(), Value: &subscription{s.Nonce, s.Subscribed}})
	}
}

// subscription is a CreateEeSubscription that is still to be made.
type subscription struct {
	Session string  `json:"session"`
	Expires instant `json:"expires"`
}

func (n *NEF) subscribeToReachability(ctx context.Context, d *queue.Delivery[subscription]) queue.Result {
	id := parseRecordID(d.Key)
	record, err := n.read(ctx, id)
	if err != nil {
		return n.retryAfter(ctx, err)
	}
	s := record.session(d.Value.Session)
	if s == nil || s.Subscribed != d.Value.Expires || s.Subscribed <= n.now() {
		return queue.Done()
	}
	req := peers.EventSubscription{Identity: record.Identity, Events: []string{peers.ReachableForData}, AfID: id.application,
		Callback: n.callbackURI(callbackReachability, id.String()+s.Nonce), Expiry: s.Subscribed.time()}.Request(nil)
	req.Header.Add(sbi.HeaderBinding, n.m.Binding())
	if resp := n.callUDM(ctx, req); resp.Succeeded() || peers.Refused(resp) || peers.NotOffered(resp) {
		return queue.Done() // with no subscription, the buffer's timers remain
	}
	return queue.Retry()
}

// reportReachability takes the one report of a subscription (TS 23.502 4.25.5, step 1b).
func (n *NEF) reportReachability(ctx context.Context, contextID string, req *sbi.Message) (*sbi.Message, error) {
	reachable, refusal := peers.Reachable(n.reader, req)
	if refusal != nil {
		return refusal, nil
	}
	return noContent(), n.editContext(ctx, contextID, func(e *edit, s *session) error {
		if s.Subscribed = 0; reachable {
			e.wake(s)
		}
		return nil
	})
}
