package nef

import (
	"context"
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// A callback's path is the prefix, a kind, "/" and a name. Any member can serve it.
const (
	callbackService = "nef-callback"
	callbackPrefix  = "/" + callbackService + "/v1/"

	callbackAuthorization = "nidd-authorization"
	callbackReachability  = "reachability"
	callbackFailure       = "transfer-failure"
)

func (n *NEF) callbackURI(kind, name string) string {
	return n.m.URI(callbackPrefix + kind + "/" + name)
}

func (n *NEF) serveCallback(ctx context.Context, req *sbi.Message) (*sbi.Message, error) {
	if req.Method != http.MethodPost {
		return peers.WrongCallbackMethod(), nil
	}
	path, _ := sbi.SplitPath(req.Path)
	switch kind, name, _ := strings.Cut(strings.TrimPrefix(path, callbackPrefix), "/"); kind {
	case callbackAuthorization:
		return n.updateAuthorization(ctx, name, req)
	case callbackReachability:
		return n.reportReachability(ctx, name, req)
	case callbackFailure:
		return n.transferFailed(ctx, name, req)
	}
	return nil, sbi.Problemf(http.StatusNotFound, sbi.CauseResourceURINotFound, "the NEF has no such callback")
}
