// Package httpapi is the HTTP API through which applications use the service
// centre. openapi.yaml describes it.
package httpapi

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

//go:embed openapi.yaml
var openAPI []byte

// API is the server of one node.
type API struct {
	*northbound.Server
	m       *member.Member
	service *apps.Service
}

// New returns an API that has not started.
func New(m *member.Member, service *apps.Service) *API {
	requests := promauto.With(m.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "sbiproxy_smsc_api_requests_total", Help: "Requests to the service centre's HTTP API."}, []string{"status"})
	a := &API{m: m, service: service}
	a.Server = northbound.NewServer(m, "messages", a.serve, requests)
	return a
}

// call is a request, once it has shown whose it is.
type call struct {
	*sbi.Message
	application *apps.Application
	// id is the variable of the path, where it has one.
	id, query string
}

type operation struct {
	method string
	serve  func(*API, context.Context, *call) (*sbi.Message, error)
}

const messagesPath = "/v1/messages"

var routes = map[string][]operation{
	messagesPath:           {{http.MethodPost, (*API).send}, {http.MethodGet, (*API).list}},
	messagesPath + "/{id}": {{http.MethodGet, (*API).get}, {http.MethodDelete, (*API).cancel}},
	"/v1/events":           {{http.MethodGet, (*API).poll}},
	"/v1/events/ack":       {{http.MethodPost, (*API).acknowledge}},
}

func (a *API) serve(req *sbi.Message) (*sbi.Message, error) {
	path, query := sbi.SplitPath(req.Path)
	c, path := &call{Message: req, query: query}, strings.TrimSuffix(path, "/")
	if (path == "/v1/openapi.yaml" || path == "/openapi.yaml") && req.Method == http.MethodGet {
		return &sbi.Message{Status: http.StatusOK, Header: sbi.Header{{Name: sbi.HeaderContentType, Value: "application/yaml"}}, Body: openAPI}, nil
	}
	if id, ok := strings.CutPrefix(path, messagesPath+"/"); ok && !strings.Contains(id, "/") {
		c.id, path = id, messagesPath+"/{id}"
	}
	operations := routes[path]
	if operations == nil {
		return nil, sbi.Problemf(http.StatusNotFound, sbi.CauseResourceURINotFound, "there is no such resource; /v1/openapi.yaml lists them")
	}
	if refusal := a.authenticate(c); refusal != nil {
		return refusal, nil
	}
	var allowed []string
	for _, op := range operations {
		if op.method != req.Method {
			allowed = append(allowed, op.method)
			continue
		}
		resp, err := op.serve(a, a.m.Context(), c)
		if err != nil {
			return refuse(err)
		}
		return resp, nil
	}
	return northbound.MethodNotAllowed(allowed...), nil
}

func (a *API) authenticate(c *call) (refusal *sbi.Message) {
	if c.application = a.service.Local(); c.application == nil {
		if c.application = a.service.ByCredentials(northbound.CredentialsOf(c.Message)); c.application == nil {
			return northbound.Unauthorized("smsc", "an application in smsc.applications")
		}
	} else if !northbound.IsLoopback(c.Authority) || c.Header.Get("origin") != "" { // a page in a browser can post to a loopback port
		return sbi.Problemf(http.StatusForbidden, "", "with no smsc.applications, the Host must be localhost or a loopback address, and there must be no Origin").Response()
	}
	return nil
}

var refusals = []struct {
	err    error
	status int
	cause  string
}{
	{apps.ErrSender, http.StatusForbidden, "SENDER_NOT_ALLOWED"},
	{apps.ErrNotFound, http.StatusNotFound, "MESSAGE_NOT_FOUND"},
	{apps.ErrKeyReused, http.StatusUnprocessableEntity, "IDEMPOTENCY_KEY_REUSED"},
	{apps.ErrBacklog, http.StatusTooManyRequests, "EVENT_BACKLOG_FULL"},
	{message.ErrInvalid, http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect},
	{message.ErrUnknownNumber, http.StatusNotFound, "UNKNOWN_NUMBER"},
	{message.ErrBarred, http.StatusForbidden, "RECIPIENT_BARRED"},
	{message.ErrNoLookup, http.StatusServiceUnavailable, "LOOKUP_FAILED"},
	{message.ErrRecipientFull, http.StatusTooManyRequests, "RECIPIENT_QUEUE_FULL"},
	{message.ErrSenderFull, http.StatusTooManyRequests, "APPLICATION_QUEUE_FULL"},
	{message.ErrCentreFull, http.StatusServiceUnavailable, "SERVICE_CENTRE_CONGESTION"},
	{message.ErrNotHeld, http.StatusConflict, "ALREADY_FINAL"},
	{message.ErrBeingSent, http.StatusConflict, "SENDING"},
}

// fullRetryAfter is the wait that a full queue asks for.
const fullRetryAfter = 5 * time.Second

// refuse answers the errors of the service, and leaves the others to the server.
func refuse(err error) (*sbi.Message, error) {
	if over, ok := errors.AsType[*apps.RateError](err); ok {
		return northbound.TooManyRequests(over.Wait), nil
	}
	for _, r := range refusals {
		if !errors.Is(err, r.err) {
			continue
		}
		problem := sbi.Problemf(r.status, r.cause, "%v", err)
		if resp := (sbi.Message{Status: r.status}); resp.RefusedForLoad() {
			return northbound.RetryAfter(problem, fullRetryAfter), nil
		}
		return problem.Response(), nil
	}
	return nil, err
}

func jsonResponse(status int, value any) (*sbi.Message, error) {
	body, err := json.Marshal(value)
	return &sbi.Message{Status: status, Header: sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}}, Body: append(body, '\n')}, err
}

// readJSON refuses an unknown attribute, which is more likely a typing mistake
// than something that may be ignored. It takes any Content-Type, as curl -d sends the wrong one.
func (c *call) readJSON(into any) error {
	if !utf8.Valid(c.Body) {
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the body is not UTF-8")
	}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(c.Body, []byte("\ufeff"))))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return invalid(wrong.Field, "cannot be this %s; see /v1/openapi.yaml", wrong.Value)
	} else if ok || errors.Is(err, io.EOF) {
		err = errors.New("it must be a JSON object")
	} else if err == nil && decoder.More() {
		err = errors.New("something follows the JSON object")
	}
	if err != nil {
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the body cannot be read: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}

// invalid refuses an attribute of the body. The reason continues a sentence that starts with its name.
func invalid(attribute, format string, args ...any) *sbi.Problem {
	cause, reason := sbi.CauseOptionalIEIncorrect, fmt.Sprintf(format, args...)
	if attribute == "to" || attribute == "text" || attribute == "data" || attribute == "acks" {
		cause = sbi.CauseMandatoryIEIncorrect
	}
	return sbi.Problemf(http.StatusBadRequest, cause, "%s %s", attribute, reason).WithParam("/"+attribute, reason)
}

func missing(attribute string) *sbi.Problem {
	problem := invalid(attribute, "is missing")
	problem.Cause = sbi.CauseMandatoryIEMissing
	return problem
}

// parameters reads a query, and keeps the first fault in it.
type parameters struct {
	url.Values
	err error
}

func (c *call) parameters() *parameters {
	values, err := url.ParseQuery(c.query)
	if err != nil {
		err = sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidQueryParam, "the query cannot be read: %v", err)
	}
	return &parameters{values, err}
}

func (p *parameters) fail(name, reason string) {
	if p.err == nil {
		p.err = sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidQueryParam, "%s %s", name, reason).WithParam("query: "+name, reason)
	}
}

func (p *parameters) number(name string, fallback, least, most int) int {
	if !p.Has(name) {
		return fallback
	}
	n, err := strconv.Atoi(p.Get(name))
	if err != nil || n < least || n > most {
		p.fail(name, fmt.Sprintf("must be a whole number from %d to %d", least, most))
	}
	return n
}
