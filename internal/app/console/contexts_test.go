package console

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/nfs"
)

// slowNF has one collection, whose store takes a set time to answer.
type slowNF struct {
	nfs.NF
	takes time.Duration
}

func (slowNF) Collections() []string { return []string{"contexts"} }

func (nf slowNF) Lookup(ctx context.Context, _, _ string) (nfs.Context, error) {
	select {
	case <-time.After(nf.takes):
		return nfs.Context{}, nil
	case <-ctx.Done():
		return nfs.Context{}, ctx.Err()
	}
}

func TestTheStoreHasFiveSecondsToGiveAContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for takes, want := range map[time.Duration]int{5*time.Second - 1: 200, 5*time.Second + 1: 503} {
			c := Console{Options: Options{NFs: map[string]nfs.NF{"SMSF": slowNF{takes: takes}}}}
			var request fasthttp.RequestCtx
			request.SetUserValue("{nfType}", "smsf")
			request.SetUserValue("{collection}", "contexts")
			if c.lookUpContext(&request); request.Response.StatusCode() != want {
				t.Errorf("after %v: got %d, want %d", takes, request.Response.StatusCode(), want)
			}
		}
	})
}
