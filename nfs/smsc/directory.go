package smsc

import (
	"context"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// Subscriber gives a SUPI a number. One that has several sends from the first.
type Subscriber struct {
	SUPI, Number string
	// MPS gives its messages, sent and received, MPS priority.
	MPS bool
}

// SetSubscribers replaces Options.Subscribers.
func (c *Centre) SetSubscribers(subscribers []Subscriber) { c.core.directory.list(subscribers) }

// directory knows numbers without a UDM: those that are listed in the settings,
// and those that were learned from activations. A listed number wins.
type directory struct {
	m      *member.Member
	listed atomic.Pointer[listing]
	// subscribers is by SUPI and numbers by number. For a learned number the two
	// records name each other, and expire together.
	subscribers *member.Table[subscriber]
	numbers     *member.Table[learnedNumber]
}

type listing struct {
	byNumber map[string]Subscriber
	bySUPI   map[string][]Subscriber
}

// subscriber is what is stored of a phone that has activated or sent a message.
type subscriber struct {
	// number is "" unless it was learned.
	number string
	// expires is zero while the phone that has the number is activated.
	expires time.Time
	last    submission
}

// submission is a phone's latest SMS-SUBMIT, by which its repeat is known.
type submission struct {
	// digest covers TP-MR, TP-DA and the content.
	digest uint64
	// repeat is its TP-RD.
	repeat              bool
	accepted, timestamp time.Time
}

type learnedNumber struct {
	supi    string
	expires time.Time
}

func newDirectory(m *member.Member, listed []Subscriber) *directory {
	d := &directory{m: m}
	d.list(listed)
	d.subscribers = member.NewTable(m, member.Spec[subscriber]{
		Name: "subscribers", Append: appendSubscriber, Decode: decodeSubscriber,
		Expires: func(s *subscriber) time.Time { return s.expires },
	})
	d.numbers = member.NewTable(m, member.Spec[learnedNumber]{
		Name: "numbers", Append: appendNumber, Decode: decodeNumber,
		Expires: func(n *learnedNumber) time.Time { return n.expires },
		View:    func(n *learnedNumber) any { return numberView{n.supi, n.expires} },
	})
	return d
}

// numberView is a learned number in the admin API.
type numberView struct {
	SUPI    string    `json:"supi"`
	Expires time.Time `json:"expires,omitzero"`
}

func (d *directory) list(subscribers []Subscriber) {
	l := &listing{make(map[string]Subscriber, len(subscribers)), make(map[string][]Subscriber, len(subscribers))}
	for _, s := range subscribers {
		l.byNumber[s.Number], l.bySUPI[s.SUPI] = s, append(l.bySUPI[s.SUPI], s)
	}
	d.listed.Store(l)
}

// owner returns the subscriber that has a number. Its SUPI is "" if none is known.
func (d *directory) owner(ctx context.Context, number string) (s Subscriber, learned bool, err error) {
	listed := d.listed.Load()
	if s, ok := listed.byNumber[number]; ok {
		return s, false, nil
	}
	item, err := d.numbers.Get(ctx, number)
	if item.Value == nil {
		return Subscriber{}, false, err
	}
	entries := listed.bySUPI[item.Value.supi]
	return Subscriber{item.Value.supi, number, len(entries) > 0 && entries[0].MPS}, true, nil
}

// numbersOf returns a subscriber's numbers, the one that it sends from first.
// Record is its stored record, if it has one.
func (d *directory) numbersOf(supi string, record *subscriber) []Subscriber {
	listed := d.listed.Load()
	numbers := listed.bySUPI[supi]
	if record == nil || record.number == "" {
		return numbers
	}
	if _, taken := listed.byNumber[record.number]; taken {
		return numbers
	}
	return append(numbers[:len(numbers):len(numbers)], Subscriber{SUPI: supi, Number: record.number})
}

// learn binds a number to a subscriber, and undoes what either was bound to
// before. With no number, the subscriber keeps the one that it has. It writes
// only what changes, and returns the subscriber's record.
func (d *directory) learn(ctx context.Context, supi, number string, expires time.Time) (*subscriber, error) {
	item, err := d.subscribers.UpdateTx(ctx, supi, func(tx *member.Tx, old member.Item[subscriber]) (*subscriber, error) {
		var next subscriber
		if old.Value != nil {
			next = *old.Value
		}
		before := next
		if number != "" {
			next.number = number
		}
		if next.number == "" {
			return nil, member.ErrUnchanged
		}
		if before.number != "" && before.number != next.number {
			if err := d.releaseNumber(ctx, tx, before.number, supi); err != nil {
				return nil, err
			}
		}
		if err := d.takeNumber(ctx, tx, next.number, learnedNumber{supi, expires}); err != nil {
			return nil, err
		}
		if next.expires = expires; before.number == next.number && before.expires.Equal(expires) {
			return nil, member.ErrUnchanged
		}
		return &next, nil
	})
	return item.Value, err
}

func (d *directory) releaseNumber(ctx context.Context, tx *member.Tx, number, supi string) error {
	item, err := d.numbers.Get(ctx, number)
	if item.Value != nil && item.Value.supi == supi {
		d.numbers.SwapTx(tx, item, nil)
	}
	return err
}

func (d *directory) takeNumber(ctx context.Context, tx *member.Tx, number string, next learnedNumber) error {
	item, err := d.numbers.Get(ctx, number)
	if err != nil || item.Value != nil && item.Value.supi == next.supi && item.Value.expires.Equal(next.expires) {
		return err
	}
	if item.Value != nil && item.Value.supi != next.supi {
		// The SIM that had the number must not go on sending from it.
		previous, err := d.subscribers.Get(ctx, item.Value.supi)
		if err != nil {
			return err
		}
		if previous.Value != nil && previous.Value.number == number {
			d.subscribers.SwapTx(tx, previous, nil)
		}
	}
	d.numbers.SwapTx(tx, item, &next)
	return nil
}

func appendSubscriber(data []byte, s *subscriber) []byte {
	data = appendTime(appendText(data, s.number), s.expires)
	data = binary.AppendUvarint(append(data, packFlags(s.last.repeat)), s.last.digest)
	return appendTime(appendTime(data, s.last.accepted), s.last.timestamp)
}

func decodeSubscriber(_ byte, data []byte, s *subscriber) error {
	d := decoder{rest: data}
	s.number, s.expires = d.text(), d.time()
	d.flags(&s.last.repeat)
	s.last.digest, s.last.accepted, s.last.timestamp = d.uvarint(), d.time(), d.time()
	return d.err
}

func appendNumber(data []byte, n *learnedNumber) []byte {
	return appendTime(appendText(data, n.supi), n.expires)
}

func decodeNumber(_ byte, data []byte, n *learnedNumber) error {
	d := decoder{rest: data}
	n.supi, n.expires = d.text(), d.time()
	return d.err
}
