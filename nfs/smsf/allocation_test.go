package smsf_test

import (
	"testing"

	"github.com/sbiproxy/sbiproxy/nfs"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func TestAllocationBudgetOfAnUplinkThatOnlyReads(t *testing.T) {
	const budget = 12 // it leaves room for the race detector, which empties pools
	folder, err := store.Open(t.TempDir(), store.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer folder.Close()
	nf := smsf.New(smsf.Options{Options: nfs.Options{Store: folder}, UDM: smsf.UDMNone})
	defer nf.Close()
	Expect(t, nf.ServeSBI(t.Context(), Request("PUT", path, document(""))), 201, "")
	cpError := uplink("09 10 6f")
	got := testing.AllocsPerRun(200, func() {
		if resp := nf.ServeSBI(t.Context(), cpError); !resp.Succeeded() {
			t.Fatalf("got %d %s", resp.Status, resp.Body)
		}
	})
	if got > budget {
		t.Errorf("it takes %v allocations, and may take %d", got, budget)
	}
}
