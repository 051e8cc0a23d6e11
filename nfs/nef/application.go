package nef

import (
	"cmp"
	"context"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// Application is one user of the 3gpp-nidd API.
type Application struct {
	// ID is its scsAsId in paths, and its afId in an SM context.
	ID string
	// Token is its credential: a bearer token, or the password of Basic
	// authentication under its ID.
	Token string
	// Devices lists the identities that it may use, in their SBI form:
	// "msisdn-…", "extid-…" or "extgroupid-…". One "*" stands for any text.
	Devices []string
	// HighestPriority is the most urgent priority that it may ask for.
	HighestPriority sbi.Priority
	// SMSNumber is the digits to which devices send it an SMS, and SMSDestination
	// the URL that takes those (TS 23.540 5.2.4). Both may be empty.
	SMSNumber, SMSDestination string

	// DNN, Snssai and NefID, where set, are what a PDU session must have to be this
	// application's (TS 23.502 4.25.3, note 5).
	DNN    string
	Snssai *model.Snssai
	NefID  string
	// TriggerDestination, if set, is the URL at which the application is asked for a
	// configuration that a new session lacks.
	TriggerDestination string
}

// serves reports whether a session is on the application's DNN, slice and NEF ID.
func (a *Application) serves(s *session) bool {
	return (a.DNN == "" || sameDNN(a.DNN, s.DNN)) &&
		(a.Snssai == nil || s.Snssai == nil || sameSlice(*a.Snssai, *s.Snssai)) &&
		(a.NefID == "" || s.NefID == nil || a.NefID == *s.NefID)
}

// specificity counts the conditions of serves.
func (a *Application) specificity() (count int) {
	for _, set := range [...]bool{a.DNN != "", a.Snssai != nil, a.NefID != ""} {
		if set {
			count++
		}
	}
	return count
}

// network returns the DNN and slice that a UDM is asked about. The defaults are our SMF's.
func (a *Application) network() (dnn string, slice model.Snssai) {
	return cmp.Or(a.DNN, "nidd"), *cmp.Or(a.Snssai, &model.Snssai{Sst: 3})
}

var operatorIdentifier = regexp.MustCompile(`\.mnc[0-9]{3}\.mcc[0-9]{3}\.gprs$`)

// networkIdentifier is the part of a DNN that counts, in one case (TS 23.003 9.1).
func networkIdentifier(dnn string) string {
	if dnn = strings.ToLower(dnn); strings.HasSuffix(dnn, ".gprs") {
		return operatorIdentifier.ReplaceAllString(dnn, "")
	}
	return dnn
}

func sameDNN(a, b string) bool { return networkIdentifier(a) == networkIdentifier(b) }

// sameSlice takes the SD FFFFFF for none (TS 23.003 28.4.2).
func sameSlice(a, b model.Snssai) bool {
	return a.Sst == b.Sst && strings.EqualFold(cmp.Or(a.Sd, "ffffff"), cmp.Or(b.Sd, "ffffff"))
}

// openApplication stands for every scsAsId while no application is configured.
func openApplication(id string) *Application { return &Application{ID: id, Devices: []string{"*"}} }

func (a *Application) mayUse(identity string) bool {
	return identity != "" && slices.ContainsFunc(a.Devices, func(pattern string) bool {
		prefix, suffix, wild := strings.Cut(pattern, "*")
		if !wild {
			return pattern == identity
		}
		rest, ok := strings.CutPrefix(identity, prefix)
		return ok && strings.HasSuffix(rest, suffix)
	})
}

// scsAsList names the scsAsIds that have been used while none is configured.
type scsAsList struct {
	IDs []string `json:"ids"`
}

const (
	scsAsListID = "all"
	maxScsAsIDs = 64
)

// registerScsAs lets a Create that names no afId find this application's configurations.
func (n *NEF) registerScsAs(ctx context.Context, id string) error {
	if len(n.applications) > 0 {
		return nil
	}
	_, err := n.scsAsIDs.Update(ctx, scsAsListID, func(item member.Item[scsAsList]) (*scsAsList, error) {
		list := cmp.Or(item.Value, &scsAsList{})
		switch {
		case slices.Contains(list.IDs, id):
			return nil, member.ErrUnchanged
		case len(list.IDs) >= maxScsAsIDs:
			return nil, sbi.Problemf(http.StatusForbidden, causeQuotaExceeded,
				"%d scsAsIds are in use; list the applications in nef.applications to have more", maxScsAsIDs)
		}
		list.IDs = append(list.IDs, id)
		return list, nil
	})
	return err
}

// application returns the application with an ID, or nil.
func (n *NEF) application(id string) *Application {
	if len(n.applications) == 0 && validApplicationID(id) {
		return openApplication(id)
	}
	return n.byID[id]
}

// allApplications returns those that are configured, or else those that have been used.
func (n *NEF) allApplications(ctx context.Context) ([]Application, error) {
	if len(n.applications) > 0 {
		return n.applications, nil
	}
	item, err := n.scsAsIDs.Get(ctx, scsAsListID)
	var used []Application
	for _, id := range cmp.Or(item.Value, &scsAsList{}).IDs {
		used = append(used, *openApplication(id))
	}
	return used, err
}
