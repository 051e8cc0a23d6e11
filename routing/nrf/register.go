package nrf

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/routing"
)

const (
	instancesPath = "/nnrf-nfm/v1/nf-instances/"
	// defaultHeartbeat applies where the NRF names no interval.
	defaultHeartbeat = 10 * time.Second
	// A heartbeat that an overload sheds would get the NF suspended, so it ranks just below MPS.
	registrationPriority sbi.Priority = 4
)

type registrations struct {
	withdraw    context.CancelFunc
	maintainers sync.WaitGroup
}

// Register keeps the SCP and each embedded NF registered, in the background,
// until Deregister. Call it at most once.
func (c *Client) Register() {
	c.mu.Lock()
	defer c.mu.Unlock()
	ctx, withdraw := context.WithCancel(c.life)
	c.withdraw = withdraw
	profiles := []*profile{c.scpProfile()}
	for _, nf := range c.options.Embedded {
		profiles = append(profiles, c.embeddedProfile(nf))
	}
	for _, p := range profiles {
		r := &registration{client: c, profile: p, log: c.log.With(zap.String("nfType", p.NFType), zap.String("nfInstanceId", p.ID))}
		c.maintainers.Go(func() { r.maintain(ctx) })
	}
}

// Deregister withdraws the profiles, and waits for the NRF for at most twice
// Options.Timeout. Discovery goes on working.
func (c *Client) Deregister() {
	c.mu.Lock()
	if c.withdraw != nil {
		c.withdraw()
	}
	c.mu.Unlock()
	c.maintainers.Wait()
}

// registration keeps one profile at the NRF (TS 29.510 5.2.2.2 to 5.2.2.4).
type registration struct {
	client  *Client
	profile *profile
	log     *zap.Logger
	// interval is that of the heartbeat, and 0 while the profile is not registered.
	interval time.Duration
	// listed is set while the NRF may have the profile.
	listed bool
	// checked is set once the stored profile has been compared with ours.
	checked bool
	retry   backoff
}

func (r *registration) maintain(ctx context.Context) {
	r.report(false)
	for ctx.Err() == nil {
		// A PUT that was abandoned could overtake the DELETE.
		step, stepContext := r.register, context.WithoutCancel(ctx)
		if r.interval > 0 {
			step, stepContext = r.heartbeat, ctx
		}
		if pause := step(stepContext); pause > 0 {
			clock.Sleep(r.client.clock, pause, ctx.Done())
		}
	}
	if r.listed {
		r.call(context.WithoutCancel(ctx), "deregister", &sbi.Message{Method: http.MethodDelete, Path: instancesPath + r.profile.ID})
	}
	r.report(false)
}

func (r *registration) call(ctx context.Context, operation string, req *sbi.Message) *sbi.Message {
	req.Header.Add(sbi.HeaderUserAgent, r.profile.NFType+"-"+r.profile.ID)
	req.Header.Add(sbi.HeaderMessagePriority, registrationPriority.String())
	return r.client.call(ctx, operation, req)
}

func (r *registration) report(registered bool) {
	if gauge := r.client.registered.WithLabelValues(r.profile.NFType); registered {
		gauge.Set(1)
	} else {
		gauge.Set(0)
	}
}

func (r *registration) register(ctx context.Context) (pause time.Duration) {
	resp := r.call(ctx, "register", model.NewRequest(http.MethodPut, instancesPath+r.profile.ID, r.profile))
	if !resp.Succeeded() {
		r.listed = r.listed || sbi.OutcomeUnknown(resp)
		pause, firstRefusal := r.retry.after(resp)
		if firstRefusal {
			r.log.Error("the NRF refused a profile; the node carries on, and will offer it again", answerFields(resp)...)
		}
		return pause
	}
	r.listed, r.interval = true, defaultHeartbeat
	pause = r.accepted(resp)
	r.log.Info("registered with the NRF", zap.Duration("heartbeat", r.interval))
	if !r.checked {
		r.checked = true
		r.client.recogniseFree5GC(resp)
		r.client.spawn(func() { r.checkStored(resp) })
	}
	return pause
}

// recogniseFree5GC keeps the node from subscribing at free5GC's NRF even without
// compat, since that makes it refuse other NFs' registrations.
func (c *Client) recogniseFree5GC(registered *sbi.Message) {
	var stored struct {
		Custom struct {
			OAuth2 *bool `json:"oauth2"`
		} `json:"customInfo"`
	}
	if readAnswer(registered, &stored) == nil && stored.Custom.OAuth2 != nil && !c.polls.Swap(true) {
		c.log.Warn("the NRF looks like free5GC's; add free5gc to compat")
	}
}

// checkStored warns where the NRF has taken a profile but dropped what consumers
// find it by. The answer to the PUT may be a mere echo, so the profile is read back too.
func (r *registration) checkStored(registered *sbi.Message) {
	if len(r.profile.ServiceArray) == 0 || r.warnIfIncomplete(registered) {
		return
	}
	req := &sbi.Message{Method: http.MethodGet, Path: instancesPath + r.profile.ID}
	r.warnIfIncomplete(r.call(context.Background(), "retrieve", req))
}

func (r *registration) warnIfIncomplete(resp *sbi.Message) (warned bool) {
	var stored struct {
		profile
		OnlyChanges bool `json:"nfProfileChangesInd"`
	}
	if !resp.Succeeded() || readAnswer(resp, &stored) != nil || stored.ID == "" || stored.OnlyChanges {
		return false
	}
	var missing []string
	for _, svc := range r.profile.ServiceArray {
		if !stored.hasService(svc.Name) {
			missing = append(missing, svc.Name)
		}
	}
	const consequence = "; consumers cannot discover it there, and must be given this node's address"
	switch {
	case missing != nil:
		r.log.Warn("the NRF stored a profile without its services"+consequence, zap.Strings("services", missing))
	case stored.NFType != "" && stored.NFType != r.profile.NFType:
		r.log.Warn("the NRF stored a profile under another NF type"+consequence, zap.String("storedType", clip(stored.NFType)))
	default:
		return false
	}
	return true
}

func (r *registration) heartbeat(ctx context.Context) (pause time.Duration) {
	resp := r.call(ctx, "heartbeat", replacement(instancesPath+r.profile.ID, "nfStatus", statusRegistered))
	if resp.Succeeded() {
		return r.accepted(resp)
	}
	r.report(false)
	if unavailable(resp) {
		pause, _ = r.retry.after(resp)
		return min(pause, r.interval)
	}
	r.log.Warn("the NRF refused a heartbeat; registering again", answerFields(resp)...)
	r.interval, r.listed = 0, resp.Status != http.StatusNotFound
	// An NRF that has lost a profile has probably restarted, and lost the subscriptions too.
	r.client.renewSubscriptions()
	return 0
}

// accepted takes up the interval that the NRF returned, if any.
func (r *registration) accepted(resp *sbi.Message) (pause time.Duration) {
	var returned struct {
		HeartBeatTimer int32 `json:"heartBeatTimer"`
	}
	if readAnswer(resp, &returned) == nil && returned.HeartBeatTimer > 0 {
		r.interval = time.Duration(returned.HeartBeatTimer) * time.Second
	}
	r.retry = backoff{}
	r.report(true)
	// The interval is what the NRF may wait for, so the time on the way comes out of it.
	return r.interval - r.interval/10
}

// ownProfile names no PLMN, so that the NRF assumes its own (TS 29.510 6.1.6.2.2).
func (c *Client) ownProfile(id, nfType string) (*profile, endpoint) {
	p := &profile{ID: id, NFType: nfType, Status: statusRegistered}
	host, port, _ := net.SplitHostPort(c.options.OwnAPIRoot.HostPort())
	var at endpoint
	at.Port, _ = strconv.Atoi(port)
	switch addr, err := netip.ParseAddr(host); {
	case err != nil:
		p.FQDN = host
	case addr.Is4():
		at.IPv4, p.IPv4 = addr.String(), []string{addr.String()}
	default:
		at.IPv6, p.IPv6 = addr.String(), []string{addr.String()}
	}
	return p, at
}

func (c *Client) scpProfile() *profile {
	root := c.options.OwnAPIRoot
	p, at := c.ownProfile(c.options.InstanceID, sbi.NFTypeSCP)
	p.SCPInfo = &scpInfo{Prefix: root.Prefix, Ports: map[string]int{root.Scheme: at.Port}}
	return p
}

func (c *Client) embeddedProfile(nf routing.Spec) *profile {
	root := c.options.OwnAPIRoot
	p, at := c.ownProfile(nf.ID.Instance, nf.NFType)
	p.Priority, p.Capacity, p.ServiceMap = &nf.Priority, &nf.Capacity, map[string]service{}
	if nf.ID.Set != "" {
		p.Sets = []string{nf.ID.Set}
	}
	if nf.NFType == sbi.NFTypeNEF {
		p.NEFInfo.NEFID = c.options.NEFID
	}
	for _, api := range sbi.APIsOf(nf.NFType) {
		s := service{
			ID: api.Name, Name: api.Name, Versions: []version{{api.Version, api.FullVersion}}, Scheme: root.Scheme,
			Status: statusRegistered, FQDN: p.FQDN, Endpoints: []endpoint{at}, Prefix: root.Prefix, OAuth2Required: c.options.OAuth2Required,
		}
		p.ServiceArray, p.ServiceMap[s.ID] = append(p.ServiceArray, s), s
	}
	return p
}
