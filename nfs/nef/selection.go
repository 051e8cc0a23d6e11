package nef

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// owner is the application that a new context belongs to, and its name for the device.
type owner struct{ application, gpsi string }

// selectOwner finds the configuration of a new context (TS 23.502 4.25.2). The
// application may know the device by another GPSI than the SMF does, or not yet.
func (n *NEF) selectOwner(ctx context.Context, info model.NiddInformation, s *session, header sbi.Header) (owner, error) {
	candidates, err := n.candidates(ctx, info.AfID, s)
	if err != nil {
		return owner{}, err
	}
	var gpsis []string
	if isDevice(string(info.Gpsi)) {
		gpsis = []string{string(info.Gpsi)}
		if o, err := n.findConfigured(ctx, candidates, gpsis, s.Group); err != nil || o != (owner{}) {
			return o, err
		}
	}
	query := url.Values{}
	if info.AfID != "" {
		query.Set("af-id", info.AfID)
	}
	others, problem := n.gpsisOf(ctx, s.SUPI, query, header)
	if problem != nil && gpsis == nil {
		return owner{}, problem
	}
	if o, err := n.findConfigured(ctx, candidates, others, s.Group); err != nil || o != (owner{}) {
		return o, err
	}
	gpsis = append(gpsis, others...)
	if len(n.applications) > 0 && !slices.ContainsFunc(n.applications, func(a Application) bool {
		return a.mayUse(s.Group) || slices.ContainsFunc(gpsis, a.mayUse)
	}) {
		return owner{}, sbi.Problemf(http.StatusForbidden, causeUserUnknown, "no application may use this device")
	}
	for _, a := range candidates {
		if i := slices.IndexFunc(gpsis, a.mayUse); i >= 0 && a.TriggerDestination != "" {
			return n.trigger(ctx, a, gpsis[i], s, header)
		}
	}
	return owner{}, errNoConfiguration()
}

// candidates returns the applications that could have a session: the one that afID
// names, or else all.
func (n *NEF) candidates(ctx context.Context, afID string, s *session) (candidates []Application, err error) {
	var all []Application
	if afID == "" {
		all, err = n.allApplications(ctx)
	} else if a := n.application(afID); a != nil {
		all = []Application{*a}
	}
	for _, a := range all {
		if a.serves(s) {
			candidates = append(candidates, a)
		}
	}
	return candidates, err
}

// findConfigured returns the first candidate with a configuration for one of a
// device's GPSIs, or else for its group. It returns the zero owner if there is none.
func (n *NEF) findConfigured(ctx context.Context, candidates []Application, gpsis []string, group string) (owner, error) {
	if len(gpsis) == 0 {
		return owner{}, nil
	}
	for i, identity := range append(slices.Clip(gpsis), group) {
		for _, a := range candidates {
			if !a.mayUse(identity) {
				continue
			}
			if d, err := n.read(ctx, recordOf(a.ID, identity)); err != nil || d.activeConfig(n.now()) != nil {
				return owner{a.ID, gpsis[i%len(gpsis)]}, err
			}
		}
	}
	return owner{}, nil
}

// configurationTrigger is the NiddConfigurationTrigger of TS 29.522.
type configurationTrigger struct {
	AfID     string                  `json:"afId"`
	NefID    string                  `json:"nefId"`
	Gpsi     string                  `json:"gpsi"`
	SuppFeat model.SupportedFeatures `json:"suppFeat"`
}

// triggerPoll is how often the store is read, since any member may get the configuration.
const triggerPoll = 50 * time.Millisecond

// trigger asks an application for a configuration and waits for it (TS 23.502 4.25.3, step 1).
func (n *NEF) trigger(ctx context.Context, a Application, gpsi string, s *session, header sbi.Header) (owner, error) {
	timeout := n.notifyTimeout(ctx)
	waiting, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	note := newNotification(kindTrigger, configRef{}, header, n.now(), &configurationTrigger{a.ID, *s.NefID, gpsi, model.Features()})
	for asked := n.notify(note, a.TriggerDestination, timeout).outcome == outcomeDelivered; ; {
		if o, err := n.findConfigured(ctx, []Application{a}, []string{gpsi}, s.Group); err != nil || o != (owner{}) {
			return o, err
		}
		if !asked || !clock.Sleep(clock.OrSystem(nil), triggerPoll, waiting.Done()) {
			return owner{}, sbi.Problemf(http.StatusForbidden, causeNoConfiguration, "the application was asked for an NIDD configuration, and has made none")
		}
	}
}
