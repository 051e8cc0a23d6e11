package bench

import (
	"cmp"
	"crypto/sha256"
	"encoding/base32"
	"fmt"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
	"github.com/sbiproxy/sbiproxy/nfs/smf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// niddPattern is the records that real NFs have made for one device. Copies with
// other identities fill a store in a tenth of the time that requests would take.
// Every packet of a benchmark checks a copy, by being delivered.
type niddPattern struct {
	config, ref string
	records     map[store.Key]string
	digest      string
}

const patternNumber = "9999999"

// deviceDigest is how the NEF names the record of a GPSI.
func deviceDigest(number string) string {
	sum := sha256.Sum256([]byte("msisdn-1555" + number))
	return strings.ToLower(base32.StdEncoding.EncodeToString(sum[:15])[:20])
}

func newNIDDPattern(b *testing.B, f *niddFleet, destination string, rate *model.SmContextConfiguration) *niddPattern {
	root, _ := sbi.ParseAPIRoot(f.node.APIRoot())
	applications, _ := sbi.ParseAPIRoot("http://" + f.node.NEF)
	memory, listener := store.NewMemory(), niddListen(b)
	n, err := nef.New(nef.Options{Listener: listener, ApplicationAPIRoot: applications,
		Options: nfs.Options{InstanceID: niddNEF, SetID: "setlab.nefset.5gc.mnc001.mcc001", APIRoot: root, Store: memory}})
	if err != nil {
		b.Fatal(err)
	}
	defer n.Close()
	s := smf.New(smf.Options{Options: nfs.Options{InstanceID: niddSMF, SetID: "setlab.smfset.5gc.mnc001.mcc001", APIRoot: root, Store: memory, Outgoing: n}})
	defer s.Close()

	config, configuring := f.post("http://"+listener.Addr().String()+"/3gpp-nidd/v1/metering/configurations",
		fmt.Appendf(nil, `{"msisdn":"1555%s","notificationDestination":%q}`, patternNumber, destination), http.StatusCreated)
	session, opening := s.Open(b.Context(), smf.OpenRequest{SmContextConfig: rate, Subscription: smf.Subscription{Supi: "imsi-00101000" + patternNumber,
		PduSessionID: 5, NiddInformation: model.NiddInformation{Gpsi: "msisdn-1555" + patternNumber, AfID: "metering"}}}, nil)
	if err := cmp.Or(configuring, opening); err != nil {
		b.Fatal(err)
	}
	p := &niddPattern{config, session.Ref, map[store.Key]string{}, deviceDigest(patternNumber)}
	for _, table := range []string{"nef.devices", "nef.subscribers", "smf.sessions"} {
		page, err := memory.List(b.Context(), table, "", "", 2)
		if err != nil || len(page.Entries) != 1 {
			b.Fatalf("%s has %d records: %v", table, len(page.Entries), err)
		}
		p.records[store.Key{Table: table, ID: page.Entries[0].ID}] = string(page.Entries[0].Value)
	}
	return p
}

// text returns a text of the pattern's as it is for another device.
func (p *niddPattern) text(text string, device int) string {
	number := fmt.Sprintf("%07d", device)
	return strings.ReplaceAll(strings.ReplaceAll(text, patternNumber, number), p.digest, deviceDigest(number))
}

// stamp writes the devices' records of the tables with a prefix, in the order of their IDs.
func (p *niddPattern) stamp(b *testing.B, s store.Store, tables string, devices int) {
	type copied struct {
		id     string
		device int
	}
	for key, value := range p.records {
		if !strings.HasPrefix(key.Table, tables) {
			continue
		}
		copies := make([]copied, devices)
		for i := range copies {
			copies[i] = copied{p.text(key.ID, i), i}
		}
		slices.SortFunc(copies, func(a, b copied) int { return strings.Compare(a.id, b.id) })
		inParallel(b, 1024, devices, func(i int) error {
			record := store.Record{Value: []byte(p.text(value, copies[i].device)), Version: store.NewVersion()}
			return s.Put(b.Context(), store.Key{Table: key.Table, ID: copies[i].id}, record, store.Condition{AnyVersion: true})
		})
	}
}

// heap returns the bytes that one device takes in those tables with the store in memory.
func (p *niddPattern) heap(b *testing.B, tables string, devices int) float64 {
	liveHeap() // pools take two collections to empty
	before, memory := liveHeap(), store.NewMemory()
	defer runtime.KeepAlive(memory)
	p.stamp(b, memory, tables, devices)
	return (liveHeap() - before) / float64(devices)
}
