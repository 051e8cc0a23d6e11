// Package openapitest checks messages against 3GPP's OpenAPI files, with
// kin-openapi as the judge of schemas and mime/multipart as the reader of
// parts. Its functions skip the test where the files are missing.
package openapitest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

var fileOfAPI = map[string]string{
	"3gpp-nidd":         "TS29122_NIDD.yaml",
	"namf-comm":         "TS29518_Namf_Communication.yaml",
	"namf-evts":         "TS29518_Namf_EventExposure.yaml",
	"namf-mt":           "TS29518_Namf_MT.yaml",
	"nipsmgw-smservice": "TS29577_Nipsmgw_SMService.yaml",
	"niwmsc-smservice":  "TS29579_Niwmsc_SMService.yaml",
	"nnef-smcontext":    "TS29541_Nnef_SMContext.yaml",
	"nnef-smservice":    "TS29541_Nnef_SMService.yaml",
	"nnrf-disc":         "TS29510_Nnrf_NFDiscovery.yaml",
	"nnrf-nfm":          "TS29510_Nnrf_NFManagement.yaml",
	"nrouter-smservice": "TS29577_Nrouter_SMService.yaml",
	"nsmf-nidd":         "TS29542_Nsmf_NIDD.yaml",
	"nsmsf-sms":         "TS29540_Nsmsf_SMService.yaml",
	"nudm-ee":           "TS29503_Nudm_EE.yaml",
	"nudm-niddau":       "TS29503_Nudm_NIDDAU.yaml",
	"nudm-sdm":          "TS29503_Nudm_SDM.yaml",
	"nudm-uecm":         "TS29503_Nudm_UECM.yaml",
	"oauth2":            "TS29510_Nnrf_AccessToken.yaml",
}

// Available reports whether the files are there, for a test that has other
// uses without them and so must not be skipped.
func Available(t testing.TB) bool {
	_, found := testenv.FindOpenAPI(t)
	return found
}

// Request checks a request. Its path, which has no apiRoot prefix, picks the API.
func Request(t testing.TB, req *sbi.Message) {
	t.Helper()
	Exchange(t, req, nil)
}

// Response checks the response to a request that may itself be a bad one.
func Response(t testing.TB, req, resp *sbi.Message) {
	t.Helper()
	check(t, testenv.OpenAPI(t), req.Method+" "+req.Path, func(l *library) error {
		op, err := l.operation(req)
		if err != nil {
			return err
		}
		return l.checkResponse(op, resp)
	})
}

// Exchange checks a request and, unless it is nil, its response.
func Exchange(t testing.TB, req, resp *sbi.Message) {
	t.Helper()
	checkExchange(t, testenv.OpenAPI(t), req, resp)
}

func checkExchange(t testing.TB, dir string, req, resp *sbi.Message) {
	t.Helper()
	check(t, dir, req.Method+" "+req.Path, func(l *library) error {
		op, err := l.operation(req)
		if err != nil {
			return err
		}
		return errors.Join(l.checkRequest(op, req), l.checkResponse(op, resp))
	})
}

// Callback checks a notification and, unless it is nil, its response. The name
// is that of the callback in the API's file, such as "StatusNotify".
func Callback(t testing.TB, api, name string, req, resp *sbi.Message) {
	t.Helper()
	check(t, testenv.OpenAPI(t), api+" "+name, func(l *library) error {
		op, err := l.callback(api, name)
		if err != nil {
			return err
		}
		return errors.Join(l.checkRequest(op, req), l.checkResponse(op, resp))
	})
}

// Schema checks JSON text against one of a file's schemas.
func Schema(t testing.TB, file, name string, body []byte) {
	t.Helper()
	if err := Violation(t, file, name, body); err != nil {
		t.Errorf("OpenAPI: %s: %v", name, err)
	}
}

// Violation returns what Schema would report, for a test that expects a fault.
func Violation(t testing.TB, file, name string, body []byte) (violation error) {
	t.Helper()
	check(t, testenv.OpenAPI(t), name, func(l *library) error {
		violation = checkJSON(l.schema(l.lookUp(file, "#/components/schemas/"+name)), body)
		return nil
	})
	return violation
}

// Watch checks each exchange of a known API that passes through next. Without
// the files it checks nothing rather than skips, since the test has other uses.
func Watch(t testing.TB, next sbi.Handler) sbi.Handler {
	t.Helper()
	if !Available(t) {
		t.Log("without 3GPP's OpenAPI files, messages are not checked against their schemas")
		return next
	}
	dir := testenv.OpenAPI(t)
	return sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		resp := next.ServeSBI(ctx, req)
		if fileOfAPI[apiOf(req)] != "" {
			checkExchange(t, dir, req, resp)
		}
		return resp
	})
}

func apiOf(req *sbi.Message) string {
	api, _, _ := strings.Cut(strings.TrimPrefix(req.Path, "/"), "/")
	return api
}

func check(t testing.TB, dir, subject string, rule func(*library) error) {
	t.Helper()
	if err := official.apply(dir, rule); err != nil {
		t.Errorf("OpenAPI: %s: %v", subject, err)
	}
}

func (l *library) apply(dir string, rule func(*library) error) (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer func() {
		switch p := recover().(type) {
		case nil:
		case brokenFile:
			err = fmt.Errorf("cannot use the files: %w", p.error)
		default:
			panic(p)
		}
	}()
	l.dir = dir
	return rule(l)
}
