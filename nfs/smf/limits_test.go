package smf_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smf"
)

const toCreate = "POST /nnef-smcontext/v1/sm-contexts"

// withScriptedNEF runs a test in a bubble, where time costs nothing.
func withScriptedNEF(t *testing.T, test func(w *world, core *nftest.Peers)) {
	synctest.Test(t, func(t *testing.T) {
		w, core := &world{T: t}, new(nftest.Peers)
		core.On(toCreate, func(context.Context, *sbi.Message) *sbi.Message {
			return createdAt(fmt.Sprint("http://nef.test/", len(core.Calls(toCreate))))
		})
		w.SMF = smf.New(smf.Options{Options: nfs.Options{APIRoot: sbi.APIRoot{Scheme: "http", Authority: "smf.example.net"}, Outgoing: core, History: w}})
		defer w.Close()
		test(w, core)
	})
}

func createdAt(location string) *sbi.Message {
	return nftest.With(nftest.With(nftest.JSON(201, createdData), "location", location), sbi.HeaderBinding, nefSet)
}

func TestTheNEFHasTenSecondsRedirectsIncluded(t *testing.T) {
	const limit, late = 10 * time.Second, "504 OUTCOME_UNKNOWN"
	for d, want := range map[time.Duration]string{limit - time.Millisecond: noError, limit: late, limit + time.Millisecond: late} {
		withScriptedNEF(t, func(w *world, core *nftest.Peers) {
			ref := w.open("")
			core.On("POST /1/", func(context.Context, *sbi.Message) *sbi.Message {
				time.Sleep(time.Second)
				return nftest.With(nftest.JSON(307, ""), "location", "/moved")
			})
			slowly := func(pattern string, answer *sbi.Message, call func() error) error {
				answers, outcome := core.Stall(pattern), make(chan error, 1)
				go func() { outcome <- call() }()
				time.Sleep(d)
				if synctest.Wait(); len(outcome) == 0 {
					answers <- answer
				}
				return <-outcome
			}
			done := nftest.JSON(204, "")
			w.expect(slowly("/moved", done, func() error { return w.Uplink(w.Context(), ref, []byte("x"), nil) }), want)
			w.expect(slowly("/moved", done, func() error { return w.Update(w.Context(), ref, nil, nil) }), want)
			w.expect(slowly("/moved", done, func() error {
				session, err := w.Release(w.Context(), ref, nil)
				w.expect(session, map[string]string{noError: smf.Released, late: smf.Releasing}[want])
				core.Answer("/moved", done)
				return err
			}), noError)
			w.expect(slowly(toCreate, createdAt("http://nef.test/2"), func() error {
				r := w.request("")
				r.Supi = "imsi-001011"
				_, err := w.Open(w.Context(), r, nil)
				return err
			}), want)
		})
	}
}

func TestASubscriberHasAtMost64SessionsWithThoseBeingReleased(t *testing.T) {
	withScriptedNEF(t, func(w *world, core *nftest.Peers) {
		core.Answer("/release", nftest.JSON(503, ""))
		for range 64 {
			w.open("")
		}
		_, err := w.Open(w.Context(), w.request(""), nil)
		w.expect(err, "500 INSUFFICIENT_RESOURCES")
		if creates := len(core.Calls(toCreate)); creates != 64 {
			w.Errorf("the NEF was asked for %d contexts", creates)
		}
		core.Answer("/release", nftest.JSON(204, ""))
		time.Sleep(time.Minute)
		w.open("")
	})
}

func TestTheNEFsLocationHasAtMost2048Characters(t *testing.T) {
	const root = "http://nef.test/"
	for length, want := range map[int]string{2047: noError, 2048: noError, 2049: "502 INBOUND_SERVER_ERROR"} {
		withScriptedNEF(t, func(w *world, core *nftest.Peers) {
			core.Answer(toCreate, createdAt(root+strings.Repeat("c", length-len(root))))
			_, err := w.Open(w.Context(), w.request(""), nil)
			w.expect(err, want)
		})
	}
}
