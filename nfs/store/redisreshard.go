package store

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/redis/rueidis"
)

// While a slot migrates, Redis runs a script only on a server that has all its keys,
// and a write nearly always names one that does not exist yet. So the script's keys
// are moved ahead of their turn, and it runs on the importing server with one key
// declared, which that server asks no more of. Where MIGRATE is not allowed, the call
// is tried again until the slot has moved.
//
// Every script declares absentKey as well, so that none runs on the old server, where
// it would fail half-way on touching a key that it had just deleted.

// errMigrating is for a script that finds its keys as it goes, which cannot be moved first.
var errMigrating = fmt.Errorf("%w: the shard is moving to another master", ErrUnavailable)

// followMigration prepares a call that the exporting server has turned away.
func (s *server) followMigration(c *call) {
	if c.script != nil && c.script.findsKeys {
		c.err, c.again = errMigrating, false
		return
	}
	ask := c.err
	if !replyStartsWith(ask, "ASK ") {
		probe := &call{command: "EXISTS", keys: []string{s.link.absentKey(c.shard)}}
		_, _ = s.pipeline([]*call{probe}, 0) // the call has its error
		if ask = probe.err; !replyStartsWith(ask, "ASK ") {
			return
		}
	}
	if importer := s.redirectTarget(ask); c.script == nil || s.moveKeys(c.keys, importer) == nil {
		c.importer = importer
	}
}

func (s *server) moveKeys(keys []string, to *server) error {
	host, port, err := net.SplitHostPort(to.address)
	args := []string{host, port, "", "0", millis(s.link.timeout)}
	if o := s.link.option; o.Username != "" {
		args = append(args, "AUTH2", o.Username, o.Password)
	} else if o.Password != "" {
		args = append(args, "AUTH", o.Password)
	}
	keys = slices.Compact(slices.Sorted(slices.Values(keys)))
	move := &call{command: "MIGRATE", args: append(append(args, "KEYS"), keys...)}
	_, _ = s.pipeline([]*call{move}, 0) // the call has its error
	return errors.Join(err, move.err)
}

// unfoldKeys lets a script take its keys from its first arguments.
const unfoldKeys = `
local given, KEYS, ARGV = ARGV, {}, {}
local count = tonumber(given[1])
for i = 1, count do KEYS[i] = given[i + 1] end
for i = count + 2, #given do ARGV[i - count - 1] = given[i] end`

func (c *call) buildForImporter(b rueidis.Builder) rueidis.Completed {
	return b.Eval().Script(unfoldKeys + c.script.source).Numkeys(1).Key(c.keys[0]).
		Arg(strconv.Itoa(len(c.keys))).Arg(c.keys...).Arg(c.args...).Build()
}
