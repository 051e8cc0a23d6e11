package sbihttp

import (
	"context"
	"net/http"
	"slices"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

var echo = sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
	resp := &sbi.Message{Status: http.StatusTemporaryRedirect, Header: slices.Clone(req.Header), Body: req.Body}
	resp.Header.Add("location", req.Path)
	return resp
})

func TestMessagesCrossUnchangedAndRedirectsAreNotFollowed(t *testing.T) {
	req := &sbi.Message{Method: "POST", Path: "/a%2Fb/c?x=%7B1", Body: []byte("\x00\r\n"),
		Header: sbi.Header{{Name: "a", Value: "2"}, {Name: "a", Value: "1"}}}
	resp := Dial(t, Start(t, echo).APIRoot()).ServeSBI(t.Context(), req)
	want := append(slices.Clone(req.Header), sbi.Field{Name: "location", Value: req.Path})
	if resp.Status != 307 || !slices.Equal(resp.Header, want) || !slices.Equal(resp.Body, req.Body) {
		t.Errorf("got %+v", resp)
	}
}

func TestDirectClientConsumesTheTargetAPIRoot(t *testing.T) {
	client := NewDirectClient()
	defer client.Close()
	req := &sbi.Message{Method: "GET", Path: "/x"}
	if resp := client.ServeSBI(t.Context(), req); resp.Status != 400 {
		t.Errorf("with no target: got %d", resp.Status)
	}
	req.Header.Add(sbi.HeaderTargetAPIRoot, Start(t, echo).APIRoot()+"/prefix")
	if resp := client.ServeSBI(t.Context(), req); !slices.Equal(resp.Header, sbi.Header{{Name: "location", Value: "/prefix/x"}}) {
		t.Errorf("got %+v", resp)
	}
}

func TestFailureSaysWhetherTheRequestMayHaveArrived(t *testing.T) {
	server := Start(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message { panic(http.ErrAbortHandler) }))
	req := &sbi.Message{Method: "POST", Path: "/"}
	if resp := Dial(t, server.APIRoot()).ServeSBI(t.Context(), req); !sbi.OutcomeUnknown(resp) {
		t.Errorf("after a reset: got %+v", resp)
	}
	server.Close()
	if resp := Dial(t, server.APIRoot()).ServeSBI(t.Context(), req); resp.Status != 504 || sbi.OutcomeUnknown(resp) {
		t.Errorf("with no server: got %+v", resp)
	}
}

func TestBodyOverTheLimitIsRefused(t *testing.T) {
	req := &sbi.Message{Method: "POST", Path: "/", Body: make([]byte, MaxBody+1)}
	if resp := Dial(t, Start(t, echo).APIRoot()).ServeSBI(t.Context(), req); resp.Status != 413 {
		t.Errorf("got %d", resp.Status)
	}
}

func TestCloseEndsAConnectionThatIsBusy(t *testing.T) {
	var client *Client
	client = Dial(t, Start(t, sbi.HandlerFunc(func(ctx context.Context, _ *sbi.Message) *sbi.Message {
		client.Close()
		<-ctx.Done()
		return &sbi.Message{Status: http.StatusOK}
	})).APIRoot())
	if resp := client.ServeSBI(t.Context(), &sbi.Message{Method: "GET", Path: "/"}); !sbi.OutcomeUnknown(resp) {
		t.Errorf("got %+v", resp)
	}
}
