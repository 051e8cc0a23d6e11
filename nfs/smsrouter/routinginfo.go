package smsrouter

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// route is a subscriber's stored routing information.
type route struct {
	// SUPI is empty where the UDM did not give it.
	SUPI string `json:"supi,omitempty"`
	// SMSFs are in the order in which they are tried.
	SMSFs []smsf `json:"smsfs"`
	// MPSPriority is the priority of the UDM's request, if that was for MPS.
	MPSPriority   string    `json:"mpsPriority,omitempty"`
	CorrelationID string    `json:"correlationId,omitempty"`
	Expires       time.Time `json:"expires"`
}

type smsf struct {
	Instance string `json:"instanceId"`
	Set      string `json:"setId,omitempty"`
	// PLMN is set for an SMSF of another network.
	PLMN model.PlmnID `json:"plmnId,omitzero"`
	// NoSBI is set for an SMSF that takes messages over MAP or Diameter alone.
	NoSBI bool `json:"noSbi,omitempty"`
}

// routingInfo stores where a subscriber is, and answers with our own address
// (TS 29.577 5.2.2.2, 5.3.2.2).
func (r *router) routingInfo(ctx context.Context, req *sbi.Message, target sbi.Route) *sbi.Message {
	var data model.CreateRoutingData
	if refusal := r.options.Reader.JSON(req, &data); refusal != nil {
		return refusal
	}
	next := route{SUPI: string(data.Supi), SMSFs: smsfsOf(&data, r.plmn())}
	if priority := req.Header.Priority(); priority <= r.options.MPS {
		next.MPSPriority = priority.String()
	}
	var created bool
	item, err := r.routes.Update(ctx, target.Key, func(old member.Item[route]) (*route, error) {
		created = old.Value == nil
		return r.replace(old.Value, next)
	})
	if err != nil {
		return r.m.Fail(req, err)
	}
	resp := model.NewResponse(http.StatusOK, r.ownAddress(&data, item.Value))
	if created {
		resp.Status = http.StatusCreated
		resp.Header.Add(sbi.HeaderLocation, r.m.URI(target.Op.Path(target.Key)))
	}
	return resp
}

// replace spares the write where nothing has changed, since the UDM sends
// routing information before every message. So a route is given an eighth more
// than its lifetime, and is renewed only once that has gone.
func (r *router) replace(old *route, next route) (*route, error) {
	needed := r.m.Clock.Now().Add(r.options.Lifetime)
	next.Expires = needed.Add(r.options.Lifetime / 8).UTC()
	switch {
	case old == nil && r.api == sbi.APIIPSMGW:
		next.CorrelationID = r.newCorrelationID()
	case old == nil:
	case old.SUPI == next.SUPI && old.MPSPriority == next.MPSPriority && slices.Equal(old.SMSFs, next.SMSFs) && !old.Expires.Before(needed):
		return nil, member.ErrUnchanged
	default:
		next.CorrelationID = old.CorrelationID
	}
	return &next, nil
}

// newCorrelationID has the form of an IMSI of this network, since it stands in
// for the subscriber's toward the service centre.
func (r *router) newCorrelationID() string {
	return fmt.Sprintf("%s%s%015d", r.m.MCC, r.m.MNC, rand.N(uint64(1e15)))[:15]
}

// setID is what can stand in a Routing-Binding. An SMSF with any other set ID is
// addressed by its instance ID alone.
var setID = regexp.MustCompile(`^[-.0-9A-Z_a-z]{1,255}$`)

// smsfsOf lists the SMSF that smsfId names, and then that of each access type. A
// registration without smsfSbiSupInd says that its SMSF lacks send-mt-sms (TS 29.503
// 6.2.6.2.6); of an SMSF with no registration nothing is known, and it is tried.
func smsfsOf(data *model.CreateRoutingData, own model.PlmnID) []smsf {
	var list []smsf
	for _, registration := range [...]*model.SmsfRegistration{data.Smsf3Gpp, data.SmsfNon3Gpp} {
		if registration == nil {
			continue
		}
		found := smsf{Instance: strings.ToLower(string(registration.SmsfInstanceID)), NoSBI: !registration.SmsfSbiSupInd}
		if setID.MatchString(registration.SmsfSetID) {
			found.Set = strings.ToLower(registration.SmsfSetID)
		}
		if registration.PlmnID != own {
			found.PLMN = registration.PlmnID
		}
		if len(list) == 1 && list[0].Instance == found.Instance {
			list[0].Set, list[0].NoSBI = cmp.Or(list[0].Set, found.Set), list[0].NoSBI && found.NoSBI
		} else {
			list = append(list, found)
		}
	}
	first := smsf{Instance: strings.ToLower(string(data.SmsfID))}
	if i := slices.IndexFunc(list, func(s smsf) bool { return s.Instance == first.Instance }); i >= 0 {
		first = list[i]
		list = slices.Delete(list, i, i+1)
	}
	return slices.Insert(list, 0, first)
}

func (r *router) plmn() model.PlmnID { return model.PlmnID{Mcc: r.m.MCC, Mnc: r.m.MNC} }

// address returns our instance ID, and the host of our apiRoot in the attribute for its kind.
func (r *router) address() model.RouterRoutingData {
	own := model.RouterRoutingData{NfInstanceID: model.NfInstanceID(r.m.InstanceID)}
	host := r.m.APIRoot.Host()
	switch addr, err := netip.ParseAddr(host); {
	case err == nil && addr.Unmap().Is4():
		own.Ipv4 = model.Ipv4Addr(addr.Unmap().String())
	case err == nil:
		own.Ipv6 = model.Ipv6Addr(addr.String())
	case model.Fqdn(host).Validate() == nil:
		own.Fqdn = model.Fqdn(host)
	}
	return own
}

// ownAddress returns the CreatedRoutingData of our API.
func (r *router) ownAddress(request *model.CreateRoutingData, stored *route) any {
	own := r.address()
	own.SupportedFeatures = request.SupportedFeatures.Negotiate(model.Features())
	if r.api == sbi.APIRouter {
		return own
	}
	gateway := model.IPSmGwRoutingData{
		Ipv4: own.Ipv4, Ipv6: own.Ipv6, Fqdn: own.Fqdn, NfInstanceID: own.NfInstanceID,
		CorrelationID: stored.CorrelationID, SupportedFeatures: own.SupportedFeatures,
	}
	if request.IPSmGwGuidanceInd {
		gateway.Guidance = &model.IPSmGwGuidance{
			MinDeliveryTime:    int(r.options.MinDeliveryTime / time.Second),
			RecommDeliveryTime: int(r.options.RecommendedDeliveryTime / time.Second),
		}
	}
	return gateway
}
