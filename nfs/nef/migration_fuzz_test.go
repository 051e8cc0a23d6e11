package nef_test

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// FuzzMigration puts other bytes in one of the first release's records, and upgrades. That record must
// be converted or left as it is, all the others must be converted, and the work that follows must not panic.
func FuzzMigration(f *testing.F) {
	backup, err := os.ReadFile("testdata/format1.jsonl")
	if err != nil {
		f.Fatal(err)
	}
	var keys []store.Key
	for line := range bytes.Lines(backup) {
		var r struct {
			Table, ID string
			Value     []byte
		}
		if json.Unmarshal(line, &r) == nil && (r.Table == "nef.devices" || r.Table == "smf.sessions") {
			f.Add(uint8(len(keys)), r.Value[1:])
			keys = append(keys, store.Key{Table: r.Table, ID: r.ID})
		}
	}
	for _, list := range []string{"sessions", "downlink", "outbox", "releases", "broadcasts"} {
		for _, element := range []string{"null", "{}"} {
			f.Add(uint8(0), []byte(`{"id":"extid-m1@example.net","`+list+`":[`+element+`]}`))
		}
	}
	f.Add(uint8(len(keys)-1), []byte(`{"sessions":[null]}`))
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		inBubble(t, func(b bubble) {
			s, changed, value := restoredBackup(b.T), keys[int(which)%len(keys)], slices.Concat([]byte{1}, data)
			if err := s.Put(b.Context(), changed, store.Record{Value: value, Version: store.NewVersion()}, store.Condition{AnyVersion: true}); err != nil {
				b.Fatal(err)
			}
			sessions := b.upgrade(s, b.core)
			for _, pause := range []time.Duration{0, 10 * time.Minute, 2 * time.Hour} {
				b.clock.Skip(pause)
				b.poll()
				b.expect(b.call("GET", b.api+"/configurations", ""), 200)
				if _, _, err := sessions.List(b.Context(), "sessions", "", "", 10); err != nil {
					b.Error(err)
				}
			}
			for _, key := range keys {
				if r, _ := s.Get(b.Context(), key); len(r.Value) > 0 && r.Value[0] == 1 && (key != changed || !bytes.Equal(r.Value, value)) {
					b.Errorf("%v is left as %q", key, r.Value)
				}
			}
			if panics := b.logs.FilterMessageSnippet("panic").All(); len(panics) > 0 {
				b.Errorf("%v", panics[0])
			}
		})
	})
}
