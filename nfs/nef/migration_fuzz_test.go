package nef_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// replaced puts a text in place of a JSON document's value at a place, counting depth first
// from 0 for the whole. Within the document, a text that is not JSON becomes a string.
func replaced(document []byte, place int, text string) []byte {
	if place == 0 {
		return []byte(text)
	}
	var visit func(any) any
	visit = func(value any) any {
		if place--; place == -1 && json.Valid([]byte(text)) {
			return json.RawMessage(text)
		} else if place == -1 {
			return text
		}
		switch value := value.(type) {
		case []any:
			for i := range value {
				value[i] = visit(value[i])
			}
		case map[string]any:
			for _, name := range slices.Sorted(maps.Keys(value)) {
				value[name] = visit(value[name])
			}
		}
		return value
	}
	var root any
	_ = json.Unmarshal(document, &root)
	document, _ = json.Marshal(visit(root))
	return document
}

// FuzzMigration changes a value in one of the first release's records, and upgrades. That record must
// be converted or left as it is, all the others must be converted, and the work that follows must not panic.
func FuzzMigration(f *testing.F) {
	backup, err := os.ReadFile("testdata/format1.jsonl")
	if err != nil {
		f.Fatal(err)
	}
	var keys []store.Key
	var documents [][]byte
	for line := range bytes.Lines(backup) {
		var r struct {
			Table, ID string
			Value     []byte
		}
		if json.Unmarshal(line, &r) == nil && (r.Table == "nef.devices" || r.Table == "smf.sessions") {
			f.Add(uint8(len(keys)), uint8(2+len(keys)), []string{"null", "-1", "{}", `""`, "9223372036854775807"}[len(keys)%5])
			keys, documents = append(keys, store.Key{Table: r.Table, ID: r.ID}), append(documents, r.Value[1:])
		}
	}
	for _, list := range []string{"sessions", "downlink", "outbox", "releases", "broadcasts"} {
		for _, element := range []string{"null", "{}"} {
			f.Add(uint8(0), uint8(0), `{"id":"extid-m1@example.net","`+list+`":[`+element+`]}`)
		}
	}
	f.Add(uint8(len(keys)-1), uint8(0), `{"sessions":[null]}`)
	f.Fuzz(func(t *testing.T, which, place uint8, text string) {
		i := int(which) % len(keys)
		data := replaced(documents[i], int(place), text)
		if place > 0 && bytes.Equal(data, replaced(documents[i], int(place), "0"+text)) {
			t.Skip("the record has no such place")
		}
		inBubble(t, func(b bubble) {
			s, changed, value := restoredBackup(b.T), keys[i], slices.Concat([]byte{1}, data)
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
