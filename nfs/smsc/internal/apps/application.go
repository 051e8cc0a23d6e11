package apps

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
)

// Account is an application's settings. smsc.Application describes the fields.
type Account struct {
	ID, Token, Password    string
	Numbers                []string
	Webhook, WebhookSecret string
	HighestPriority        sbi.Priority
	Rate                   float64
	Alphabet               string
}

// Application is an account and its state on this node.
type Application struct {
	Account
	token, password northbound.Digest
	signingKey      []byte
	senders         []sms.Address
	anySender       bool
	limiter         *northbound.Limiter
	// receivers counts its SMPP binds on this node that take messages.
	receivers atomic.Int32
}

// anyNumber, among an account's numbers, lets it send from whatever it likes.
const anyNumber = "*"

func localApplication() *Application {
	return &Application{Account: Account{ID: "local"}, anySender: true, senders: []sms.Address{{Type: sms.NumberAlphanumeric, Value: "sbiproxy"}}}
}

func (s *Service) add(account Account) (err error) {
	a := &Application{Account: account, token: northbound.DigestOf(account.Token), password: northbound.DigestOf(account.Password),
		limiter: northbound.NewLimiter(account.Rate, int(math.Ceil(account.Rate)))}
	switch {
	case a.ID == "" || strings.ContainsAny(a.ID, "/\x00") || s.byID[a.ID] != nil:
		return errors.New("it needs an ID of its own, without a slash")
	case a.Token == "" && a.Password == "" || s.byToken[a.token] != nil:
		return errors.New("it needs a token of its own, or a password")
	}
	if a.signingKey, err = signingKey(account); err != nil {
		return err
	}
	for _, number := range a.Numbers {
		if number == anyNumber {
			a.anySender = true
			continue
		}
		address, err := sms.ParseAddress(number)
		if err != nil {
			return fmt.Errorf("%q: %w", number, err)
		}
		if a.senders = append(a.senders, address); address.Type == sms.NumberAlphanumeric {
			continue // a phone cannot answer a name
		}
		if other := s.byNumber[address.Value]; other != nil {
			return fmt.Errorf("%s has the number %s too", other.ID, number)
		}
		s.byNumber[address.Value] = a
	}
	if s.byID[a.ID] = a; a.Token != "" {
		s.byToken[a.token] = a
	}
	return nil
}

// Local returns the application that needs no credentials, or nil where any is configured.
func (s *Service) Local() *Application { return s.local }

// ByCredentials returns the application that an HTTP request comes from, or nil.
func (s *Service) ByCredentials(c northbound.Credentials) *Application {
	if a := s.byToken[c.Token]; a != nil && c.Match(a.ID, a.token) {
		return a
	}
	return nil
}

// ByID returns an application, or nil.
func (s *Service) ByID(id string) *Application { return s.byID[id] }

// Owns reports whether an application receives for a number.
func (s *Service) Owns(number string) bool { return s.byNumber[number] != nil }

// HasPassword reports whether password is a's. Without one, a cannot bind.
func (a *Application) HasPassword(password string) bool {
	return a.password.Equal(northbound.DigestOf(password)) && a.Password != ""
}

// Sender returns what a recipient sees of from, or ErrSender. The empty address
// stands for a's first number. Clients are careless with the "+" and the type of
// number, so only the value is compared, and the configured form is used.
func (a *Application) Sender(from sms.Address) (sms.Address, error) {
	for _, sender := range a.senders {
		if from.Value == "" || from.Value == sender.Value {
			return sender, nil
		}
	}
	if !a.anySender || from.Value == "" {
		return sms.Address{}, ErrSender
	}
	return from, nil
}
