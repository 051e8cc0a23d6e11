package smf

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// subscriberFormat is that of the records in "sessions". In format 1, a session's
// state alone had its release repeated.
const subscriberFormat = 2

func (s *SMF) migrateSubscriber(_ context.Context, tx *member.Tx, _ string, _ byte, data []byte) (*subscriber, error) {
	var sub subscriber
	if err := json.Unmarshal(data, &sub); err != nil {
		return nil, err
	} else if slices.Contains(sub.Sessions, nil) {
		return nil, errors.New("it is damaged")
	}
	for _, ses := range sub.Sessions {
		if ses.State == Releasing {
			s.queueRelease(tx, ses, 0)
		}
	}
	return sub.prune(s.m.Clock.Now()), nil
}
