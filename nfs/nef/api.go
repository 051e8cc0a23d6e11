package nef

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
)

const apiPrefix = "/3gpp-nidd/v1/"

// api routes the requests of the 3gpp-nidd API.
type api struct {
	n    *NEF
	root sbi.APIRoot
}

// call is an application's request, once it has shown who it is.
type call struct {
	*sbi.Message
	application *Application
	apiRoot     string
	// configID and deliveryID are the variables of the path, where it has them.
	configID, deliveryID string
}

type operation struct {
	method string
	serve  func(*NEF, context.Context, *call) (*sbi.Message, error)
}

// resources has the operations by the number of path segments after the scsAsId.
var resources = [...][]operation{
	1: {{http.MethodGet, (*NEF).listConfigurations}, {http.MethodPost, (*NEF).createConfiguration}},
	2: {{http.MethodGet, (*NEF).getConfiguration}, {http.MethodPatch, (*NEF).patchConfiguration}, {http.MethodDelete, (*NEF).deleteConfiguration}},
	3: {{http.MethodGet, (*NEF).listDeliveries}, {http.MethodPost, (*NEF).createDelivery}},
	4: {{http.MethodGet, (*NEF).getDelivery}, {http.MethodPut, (*NEF).replaceDelivery}, {http.MethodPatch, (*NEF).patchDelivery},
		{http.MethodDelete, (*NEF).cancelDelivery}},
}

func (a *api) serve(req *sbi.Message) (*sbi.Message, error) {
	path, _ := sbi.SplitPath(req.Path)
	path, known := strings.CutPrefix(strings.TrimPrefix(path, a.root.Prefix), apiPrefix)
	if !known {
		return nil, errNoResource()
	}
	segments := strings.Split(strings.TrimSuffix(path, "/"), "/")
	scsAsID, _ := url.PathUnescape(segments[0]) // a malformed one is empty, and so refused
	c, refusal := a.authenticate(req, scsAsID)
	if refusal != nil {
		return refusal, nil
	}
	operations, err := c.route(segments[1:])
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(operations, func(op operation) bool { return op.method == req.Method })
	if i < 0 {
		return methodNotAllowed(operations), nil
	}
	return operations[i].serve(a.n, member.WithReadCache(a.n.m.Context()), c)
}

func errNoResource() error {
	return sbi.Problemf(http.StatusNotFound, sbi.CauseResourceURINotFound,
		"the resources are %s{scsAsId}/configurations[/{id}[/downlink-data-deliveries[/{id}]]]", apiPrefix)
}

func (c *call) route(segments []string) ([]operation, error) {
	count := len(segments)
	segments = append(segments, "", "", "", "")
	c.configID, c.deliveryID = segments[1], segments[3]
	switch {
	case segments[0] != "configurations" || count >= len(resources):
	case segments[2] == "rds-ports":
		return nil, errNoRDS(causeOperationProhibited)
	case count < 3 || segments[2] == "downlink-data-deliveries":
		return resources[count], nil
	}
	return nil, errNoResource()
}

func errNoRDS(cause string) error {
	return sbi.Problemf(http.StatusForbidden, cause, "this NEF has no reliable data service (RDS), and so no ports")
}

func methodNotAllowed(operations []operation) *sbi.Message {
	var allowed []string
	for _, op := range operations {
		allowed = append(allowed, op.method)
	}
	return northbound.MethodNotAllowed(allowed...)
}

func (a *api) authenticate(req *sbi.Message, scsAsID string) (c *call, refusal *sbi.Message) {
	c = &call{Message: req, application: a.n.application(scsAsID)}
	switch open := len(a.n.applications) == 0; {
	case !open && (c.application == nil || !northbound.CredentialsOf(req).Match(scsAsID, northbound.DigestOf(c.application.Token))):
		return nil, northbound.Unauthorized("3gpp-nidd", "the application in the path")
	case open && !northbound.IsLoopback(req.Authority):
		return nil, sbi.Problemf(http.StatusForbidden, "", "with no nef.applications, the Host must be localhost or a loopback address").Response()
	case c.application == nil:
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect, "the scsAsId is not valid").
			WithParam("{scsAsId}", "must be one line of 1 to 255 bytes").Response()
	}
	root, err := a.root, error(nil)
	if root == (sbi.APIRoot{}) {
		root, err = sbi.ParseAPIRoot(req.Scheme + "://" + req.Authority)
	}
	if err != nil {
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "bad Host: %v", err).Response()
	}
	c.apiRoot = root.String()
	return c, nil
}
