package history

import (
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/journal"
)

// FuzzEntry holds that an entry is read back as it was recorded, up to the bound of a field.
func FuzzEntry(f *testing.F) {
	f.Add("SMSF", "a detail", "imsi-1", []byte(nil), int64(1500))
	f.Add("", strings.Repeat("я", 200), "\xff", rpData(f, "text"), int64(-1))
	f.Fuzz(func(t *testing.T, nf, detail, id string, rpdu []byte, took int64) {
		e := journal.Entry{NF: nf, Detail: detail, ID: id, RPDU: rpdu, Took: time.Duration(took), Attempts: []journal.Attempt{{Time: time.Unix(1, 0), Detail: detail}}}
		cut, read := func(s string) string { return s[:min(len(s), 300)] }, 0
		err := decodeBatch(appendEntry([]byte{1, 'a', 5, 0}, &e, true), func(r *record) {
			if read++; r.NF != cut(nf) || r.ID != cut(id) || r.Attempts[0].Detail != cut(detail) || r.Took != max(e.Took, 0).Truncate(time.Microsecond) {
				t.Errorf("%+v is read as %+v", e, r)
			}
		})
		if err != nil || read != 1 {
			t.Errorf("%d entries are read: %v", read, err)
		}
	})
}
