package smsf

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// A callback's path is callbackRoot + kind/supi/token. Callbacks carry no access
// token, so the unguessable last segment is what shows who is calling.
const (
	callbackRoot       = "/smsf-callback/v1/"
	callbackDataChange = "sms-mng-data"
	callbackN1N2       = "n1n2-failure"
	callbackReachable  = "reachability"
)

func (s *smsf) callbackURI(kind, supi, token string) string {
	return s.m.URI(callbackRoot + kind + "/" + url.PathEscape(supi) + "/" + token)
}

// readCallback returns empty texts for a path that is no callback's.
func readCallback(req *sbi.Message) (kind, supi, token string) {
	path, _ := sbi.SplitPath(req.Path)
	kind, rest, _ := strings.Cut(strings.TrimPrefix(path, callbackRoot), "/")
	escaped, token, _ := strings.Cut(rest, "/")
	supi, err := url.PathUnescape(escaped)
	if err != nil || model.Supi(supi).Validate() != nil || token == "" || kind != callbackDataChange && kind != callbackN1N2 && kind != callbackReachable {
		return "", "", ""
	}
	return kind, supi, token
}

func callbackSUPI(req *sbi.Message) string {
	_, supi, _ := readCallback(req)
	return supi
}

func (s *smsf) callback(ctx context.Context, req *sbi.Message) *sbi.Message {
	kind, supi, token := readCallback(req)
	switch {
	case kind == "":
		return sbi.Problemf(http.StatusNotFound, sbi.CauseResourceURINotFound, "the SMSF has no such callback").Response()
	case req.Method != http.MethodPost:
		return peers.WrongCallbackMethod()
	case kind == callbackDataChange:
		return s.dataChanged(ctx, req, supi, token)
	case kind == callbackReachable:
		return s.reachabilityReported(ctx, req, supi, token)
	}
	return s.transferFailed(ctx, req, supi, token)
}

func noSubscription() *sbi.Problem {
	return sbi.Problemf(http.StatusNotFound, sbi.CauseContextNotFound, "the SMSF has no such subscription")
}

func sameToken(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// modificationNotification is the UDM's word of a change (TS 29.503).
type modificationNotification struct {
	NotifyItems []struct {
		ResourceID string       `json:"resourceId" check:"required"`
		Changes    []changeItem `json:"changes" check:"required,min=1"`
	} `json:"notifyItems" check:"required,min=1"`
}

type changeItem struct {
	Op       string          `json:"op" check:"required"`
	Path     string          `json:"path" check:"required"`
	NewValue json.RawMessage `json:"newValue"`
}

func (s *smsf) dataChanged(ctx context.Context, req *sbi.Message, supi, token string) *sbi.Message {
	var notification modificationNotification
	if refusal := s.options.Reader.JSON(req, &notification); refusal != nil {
		return refusal
	}
	_, err := s.contexts.Update(ctx, supi, func(item member.Item[subscriber]) (*subscriber, error) {
		c := item.Value
		if c == nil || !sameToken(c.token, token) {
			return nil, noSubscription()
		}
		for _, changed := range notification.NotifyItems {
			for _, change := range changed.Changes {
				if !strings.Contains(changed.ResourceID, "/sms-mng-data") || !c.services.apply(change) {
					c.staleAt = s.m.Clock.Now().Unix() // the next message reads it all again
				}
			}
		}
		return c, nil
	})
	if err != nil {
		return s.m.Fail(req, err)
	}
	return &sbi.Message{Status: http.StatusNoContent}
}

// apply makes a change, and reports whether it was understood.
func (flags *services) apply(change changeItem) bool {
	name := attributeOf(change.Path)
	flag, value := serviceFlags[name], string(change.NewValue)
	sets := change.Op == "ADD" || change.Op == "REPLACE"
	switch {
	case change.Op == "REMOVE" && name == "":
		*flags = 0
	case sets && name == "" && strings.HasPrefix(value, "{"):
		*flags = servicesOf(change.NewValue)
	case sets && flag != 0 && value == "true":
		*flags |= flag
	case flag != 0 && (sets && value == "false" || change.Op == "REMOVE"):
		*flags &^= flag
	default:
		return false
	}
	return true
}

// transferFailed takes the AMF's word that a CP-DATA did not reach the phone
// (TS 23.502 4.13.3.7).
func (s *smsf) transferFailed(ctx context.Context, req *sbi.Message, supi, token string) *sbi.Message {
	var failure model.N1N2MsgTxfrFailureNotification
	if refusal := s.options.Reader.JSON(req, &failure); refusal != nil {
		return refusal
	}
	if !s.phones.undelivered(supi, token, unreachable(failure.Cause, failure.MaxWaitingTime)) {
		// The transfer has ended, unless it is on another member.
		hold, _, err := s.contexts.Hold(ctx, supi)
		if err != nil {
			return s.m.Fail(req, err)
		}
		hold.Release()
	}
	return &sbi.Message{Status: http.StatusNoContent}
}
