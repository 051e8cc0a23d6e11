package apps

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

var retryBackoff = queue.Backoff{Min: time.Second, Max: time.Minute}

// An event that keeps getting a 500, or whose body is refused, is probably itself
// the cause, so after this many attempts it lets those behind it go first.
const attemptsInOrder = 5

// callWebhook makes one attempt.
func (s *Service) callWebhook(ctx context.Context, d *queue.Delivery[Event]) queue.Result {
	id, event := applicationOf(d.Key), d.Value
	a := s.byID[id]
	switch {
	case a == nil: // another node may have it, while the set's settings are being changed
		return queue.Retry()
	case a.Webhook == "" || event.Kind == Messages && s.hasReceiver(ctx, a):
		return s.move(d, s.inboxOf(id, event.Kind), time.Time{})
	}
	body, _ := json.Marshal(event.Body()) // it holds nothing that can fail
	key := string(event.Kind) + "-" + event.ID
	note := northbound.Notification{Key: key, Header: sign(a.signingKey, key, s.m.Clock.Now(), body), Body: body}
	status, err := s.client.Post(a.Webhook, note, s.options.WebhookTimeout)
	switch {
	case status/100 == 2:
		s.count(id, event.Kind, outcomeDelivered)
		return queue.Done()
	case northbound.RefusesBody(status) && event.Kind == Statuses:
		// A status can still be looked up. A message exists nowhere else, and 400 is
		// also the usual answer of an application that has the wrong signing key.
		s.lose(d.Item, outcomeRefused)
		return queue.Done()
	}
	s.count(id, event.Kind, outcomeFailed)
	level := zap.DebugLevel
	if d.Attempts == 0 {
		level = zap.WarnLevel
	}
	s.m.Logger.Log(level, "a webhook failed, and will be called again", zap.String("application", id), zap.Int("status", status), zap.Error(err))
	if (status == http.StatusInternalServerError || northbound.RefusesBody(status)) && (d.Attempts+1 >= attemptsInOrder || !d.NotBefore.IsZero()) {
		return s.move(d, route{queue: s.webhooks, key: d.Key}, s.m.Clock.Now().Add(retryBackoff.Max))
	}
	return queue.Retry()
}

// move puts an event at the end of a route.
func (s *Service) move(d *queue.Delivery[Event], to route, notBefore time.Time) queue.Result {
	return queue.Done().With(func(_ context.Context, tx *member.Tx) error {
		tx.Unbounded()
		to.queue.EnqueueTx(tx, queue.Item[Event]{Key: to.key, Value: d.Value, NotBefore: notBefore, Expires: d.Expires})
		return nil
	})
}

// sign returns the headers of the Standard Webhooks convention.
func sign(key []byte, id string, now time.Time, body []byte) sbi.Header {
	timestamp := strconv.FormatInt(now.Unix(), 10)
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(id + "." + timestamp + "."))
	mac.Write(body)
	return sbi.Header{
		{Name: "webhook-id", Value: id},
		{Name: "webhook-timestamp", Value: timestamp},
		{Name: "webhook-signature", Value: "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))},
	}
}

// signingKey takes a secret as it is, unless it has that convention's prefix for base64.
func signingKey(a Account) ([]byte, error) {
	if encoded, prefixed := strings.CutPrefix(a.WebhookSecret, "whsec_"); prefixed {
		return base64.StdEncoding.DecodeString(encoded)
	}
	secret := cmp.Or(a.WebhookSecret, a.Token)
	if secret == "" && a.Webhook != "" {
		return nil, errors.New("its webhook needs a secret or a token to be signed with")
	}
	return []byte(secret), nil
}
