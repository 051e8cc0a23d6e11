package store

import (
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func TestReserveIsAQuarterOfTheFileWithinItsBounds(t *testing.T) {
	path := filepath.Join(t.TempDir(), fileName)
	db, err := bolt.Open(path, 0o600, &bolt.Options{NoSync: true})
	want(t, err, nil)
	defer db.Close()
	for _, c := range []struct{ more, least, most int64 }{{0, 256 << 10, 256 << 10}, {4 << 20, 1 << 20, 1100 << 10}, {66 << 20, 16 << 20, 16 << 20}} {
		want(t, db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucket([]byte{1, byte(c.more >> 20)})
			want(t, err, nil)
			return b.Put([]byte("k"), make([]byte, c.more))
		}), nil)
		file, err := os.Create(path + ".reserve") // so that it has only the reserve
		want(t, err, nil)
		want(t, db.View(func(tx *bolt.Tx) error {
			r := reserve{file: file}
			want(t, r.ensure(tx), nil)
			if got := r.end - tx.Size(); got < c.least || got >= c.most+int64(len(zeros)) {
				t.Errorf("a file of %d bytes has a reserve of %d", tx.Size(), got)
			}
			return file.Close()
		}), nil)
	}
}
