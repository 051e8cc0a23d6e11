package apps

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// A message ID is a decimal number of at most ten digits with no leading zero,
// which is the one form that every SMPP client reads alike in a response and in a
// receipt. Those of up to eight digits are kept for SMPP 3.3, which allows no more.
const (
	firstLongID = 100_000_000
	endOfIDs    = 10_000_000_000
	// idBlock is how many IDs a node reserves with one write.
	idBlock = 1000
)

type idCounter struct {
	Next int64 `json:"next"`
}

// idRange hands out the IDs from first up to end, and then starts again.
type idRange struct {
	counters   *member.Table[idCounter]
	name       string
	first, end int64

	mu sync.Mutex
	// next and reserved bound the block that this node has.
	next, reserved int64
}

func newIDRanges(m *member.Member) (long, short *idRange) {
	counters := member.NewTable(m, member.Spec[idCounter]{Name: "id-counters"})
	return &idRange{counters: counters, name: "long", first: firstLongID, end: endOfIDs},
		&idRange{counters: counters, name: "short", first: firstLongID / 100, end: firstLongID}
}

func (r *idRange) take(ctx context.Context) (string, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == r.reserved {
		item, err := r.counters.Update(ctx, r.name, func(item member.Item[idCounter]) (*idCounter, error) {
			switch {
			case item.Value == nil: // a new store does not repeat the IDs that applications had from an old one
				return &idCounter{r.first + rand.Int64N(8*r.first) + idBlock}, nil
			case item.Value.Next+idBlock > r.end:
				return &idCounter{r.first + idBlock}, nil
			}
			return &idCounter{item.Value.Next + idBlock}, nil
		})
		if err != nil {
			return "", err
		}
		r.next, r.reserved = item.Value.Next-idBlock, item.Value.Next
	}
	r.next++
	return strconv.FormatInt(r.next-1, 10), nil
}

// newID returns an ID that none of a's messages has.
func (s *Service) newID(ctx context.Context, a *Application, short bool) (string, error) {
	if !short {
		return s.ids.take(ctx)
	}
	for { // the short range can come round while a message is still kept
		id, err := s.shortIDs.take(ctx)
		if err != nil {
			return "", err
		}
		if item, err := s.records.Get(ctx, recordKey(a.ID, id)); err != nil || item.Value == nil {
			return id, err
		}
	}
}

func isID(id string) bool {
	n, err := strconv.ParseInt(id, 10, 64)
	return err == nil && n < endOfIDs && id[0] >= '1'
}

// recordKey sorts an application's records by ID, highest first: it has each of
// ten digits subtracted from 9.
func recordKey(application, id string) string {
	digits := []byte("9999999999")
	for i := range len(id) {
		digits[len(digits)-len(id)+i] -= id[i] - '0'
	}
	return application + "/" + string(digits)
}
