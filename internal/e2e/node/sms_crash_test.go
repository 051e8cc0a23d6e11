package node_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// The node dies while the service centre holds a message from every phone. Each
// phone then repeats its CP-DATA to the restarted node.
func TestNoSMSIsSubmittedTwiceAcrossKill9(t *testing.T) {
	const phones = 32
	l := lab.New(lab.Options{})
	t.Cleanup(l.Close)
	dead := make(chan struct{})
	centre := sbihttp.Start(t, sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		resp := l.Centre.ServeSBI(ctx, req)
		select {
		case <-dead:
		case <-t.Context().Done():
		}
		return resp
	}))
	n := testnode.Start(t, noShedding+smsSets+
		lab.SetEntry(sbi.NFTypeAMF, lab.AMFID, "apiRoot: "+sbihttp.Start(t, l.AMF).APIRoot())+
		lab.SetEntry(sbi.NFTypeSMSIWMSC, lab.CentreID, "apiRoot: "+centre.APIRoot()))

	var uplinks sync.Map
	client := sbihttp.Dial(t, n.APIRoot())
	l.Connect(sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if req.Method == "POST" {
			uplinks.LoadOrStore(req.Path, req.Clone())
		}
		return client.ServeSBI(ctx, req)
	}))
	results := make(chan error, phones)
	var crowd []*lab.Phone
	for i := range phones {
		phone := activePhone(t, l, i+1)
		crowd = append(crowd, phone)
		go func() { results <- phone.SendText(t.Context(), lab.SinkNumber, fmt.Sprint("first ", i)) }()
	}
	testenv.Eventually(t, "the centre has every message", func() bool { return len(l.Centre.Ledger()) == phones })
	n.Kill()
	close(dead)
	n.Start()

	again := sbihttp.Dial(t, n.APIRoot())
	l.Connect(again)
	for _, req := range uplinks.Range {
		again.ServeSBI(t.Context(), req.(*sbi.Message))
	}
	for range phones {
		select {
		case err := <-results:
			if err == nil {
				t.Fatal("a phone got an RP-ACK that the SMSF never had from the centre")
			}
		case <-time.After(30 * time.Second):
			t.Fatal("a repeat was not answered")
		}
	}
	for _, phone := range crowd {
		if err := phone.SendText(t.Context(), lab.SinkNumber, "second"); err != nil {
			t.Fatal(err)
		}
	}
	if got := len(l.Centre.Ledger()); got != 2*phones {
		t.Fatalf("the centre has %d submissions of %d messages", got, 2*phones)
	}
}

// untilFailure has each worker repeat a step until it fails, and waits for them all.
func untilFailure(workers int, step func(worker, round int) bool) {
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			for round := 0; step(worker, round); round++ {
			}
		})
	}
	group.Wait()
}

// promise is a request that shows whether what was answered with 2xx is still so.
type promise struct {
	check *sbi.Message
	want  int
}

// smsWrite makes one of the four kinds of write, and returns what its answer promised.
func smsWrite(ctx context.Context, client sbi.Handler, kind int, digits string) (promise, bool) {
	supi := "imsi-00101" + digits
	remove := smsRequest("DELETE", sbi.OpDeactivate.Path(supi), "")
	if kind == 0 {
		put := smsRequest("PUT", sbi.OpRouterRoutingInfo.Path("msisdn-"+digits), `{"smsfId":"`+lab.AMFID+`"}`)
		return promise{put, 200}, client.ServeSBI(ctx, put).Status == 201
	}
	resp := client.ServeSBI(ctx, activation(supi, lab.AMFID, ""))
	switch {
	case !resp.Succeeded():
	case kind == 1:
		return promise{remove, 404}, client.ServeSBI(ctx, remove).Succeeded()
	case kind == 2:
		patch := smsRequest("PATCH", remove.Path, `[{"op":"add","path":"/ratType","value":"NR"}]`)
		patch.Header.Set(sbi.HeaderContentType, sbi.MediaJSONPatch)
		resp = client.ServeSBI(ctx, patch)
	}
	remove.Header.Add("if-match", resp.Header.Get("etag"))
	return promise{remove, 204}, resp.Succeeded()
}

func TestSMSStateSurvivesKill9(t *testing.T) {
	const workers, kills, perLife = 32, 3, 600
	n := testnode.Start(t, noShedding+smsSets)
	var mu sync.Mutex
	var promises []promise
	for life := range kills {
		client, enough, loaded := sbihttp.Dial(t, n.APIRoot()), len(promises)+perLife, make(chan struct{})
		go func() {
			defer close(loaded)
			untilFailure(workers, func(worker, round int) bool {
				p, answered := smsWrite(t.Context(), client, (worker+round)%4, fmt.Sprintf("%d%02d%07d", life, worker, round))
				mu.Lock()
				defer mu.Unlock()
				if answered {
					promises = append(promises, p)
				}
				return answered
			})
		}()
		testenv.Eventually(t, "enough writes are answered", func() bool {
			mu.Lock()
			defer mu.Unlock()
			return len(promises) >= enough
		})
		n.Kill()
		<-loaded
		n.Start()
	}
	client := sbihttp.Dial(t, n.APIRoot())
	untilFailure(workers, func(worker, round int) bool {
		i := round*workers + worker
		if i >= len(promises) {
			return false
		}
		p := promises[i]
		if resp := client.ServeSBI(t.Context(), p.check); resp.Status != p.want {
			t.Errorf("%s %s got %d %s, want %d", p.check.Method, p.check.Path, resp.Status, resp.Body, p.want)
		}
		return !t.Failed()
	})
}
