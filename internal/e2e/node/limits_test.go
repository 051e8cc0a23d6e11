package node_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
)

// repeated joins n copies of an item, as in a JSON array.
func repeated(item string, n int) string { return strings.Repeat(item+",", n-1) + item }

func identity(prefix string, size int) string { return prefix + strings.Repeat("x", size-len(prefix)) }

func routingInfo(more string) *sbi.Message {
	return smsRequest("PUT", sbi.OpRouterRoutingInfo.Path("msisdn-15550000001"), `{"smsfId":"`+lab.AMFID+`"`+more+`}`)
}

// bodyLimits each make a request that is good but for its size n.
var bodyLimits = []struct {
	name          string
	limit, beyond int
	request       func(n int) *sbi.Message
}{
	{"parts", 8, 400, func(n int) *sbi.Message {
		var parts []multipart.Binary
		for i := range n - 1 {
			parts = append(parts, multipart.Binary{ContentType: sbi.MediaSMS, ContentID: fmt.Sprint(i), Data: []byte{0x89, 0x04}})
		}
		contentType, body := multipart.Write([]byte(`{"smsRecordId":"1","smsPayload":{"contentId":"0"}}`), parts...)
		req := smsRequest("POST", sbi.OpUplinkSMS.Path(lab.Numbered(1).SUPI), string(body))
		req.Header.Set(sbi.HeaderContentType, contentType)
		return req
	}},
	{"inflated bytes", 128 << 10, 413, func(n int) *sbi.Message {
		req := routingInfo("")
		var zipped bytes.Buffer
		w := gzip.NewWriter(&zipped)
		_, _ = fmt.Fprintf(w, "%s%s", req.Body, strings.Repeat(" ", n-len(req.Body)))
		_ = w.Close()
		req.Body = zipped.Bytes()
		req.Header.Add("content-encoding", "gzip")
		return req
	}},
	{"SUPI", 512, 400, func(n int) *sbi.Message { return routingInfo(`,"supi":"` + identity("nai-", n) + `"`) }},
	{"GPSI", 512, 400, func(n int) *sbi.Message {
		return activation(lab.Numbered(1).SUPI, lab.AMFID, `,"gpsi":"`+identity("extid-a@", n)+`"`)
	}},
}

func TestLimitsOfBodiesHoldDirectlyAndThroughARedirect(t *testing.T) {
	t.Parallel()
	n, _ := startSMSCore(t, lab.Options{Guests: 1}, "store: memory\nlimits: {body: 128KiB}")
	client := sbihttp.Dial(t, n.APIRoot())
	if resp := client.ServeSBI(t.Context(), activation(lab.Numbered(1).SUPI, lab.AMFID, "")); resp.Status != 201 {
		t.Fatalf("the activation got %d %s", resp.Status, resp.Body)
	}
	redirector := sbihttp.Start(t, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		return &sbi.Message{Status: 307, Header: sbi.Header{{Name: sbi.HeaderLocation, Value: n.APIRoot() + req.Path}}}
	}))
	for _, target := range []string{n.APIRoot(), redirector.APIRoot()} {
		send := func(req *sbi.Message) *sbi.Message {
			req.Header.Add(sbi.HeaderTargetAPIRoot, target)
			return client.ServeSBI(t.Context(), req)
		}
		for _, c := range bodyLimits {
			for size := c.limit - 1; size <= c.limit+1; size++ {
				if resp := send(c.request(size)); size <= c.limit && !resp.Succeeded() || size > c.limit && resp.Status != c.beyond {
					t.Errorf("%s: %d of %d, to %s, got %d %.300s", c.name, size, c.limit, target, resp.Status, resp.Body)
				}
			}
		}
		// An attribute that is not used is left out beyond its limit.
		for size := 511; size <= 513; size++ {
			pei := identity("mac-", size)
			resp := send(activation(lab.Numbered(1).SUPI, lab.AMFID, `,"pei":"`+pei+`"`))
			_, stored := n.Call("GET", "/api/contexts/SMSF/contexts/"+lab.Numbered(1).SUPI, "")
			if !resp.Succeeded() || strings.Contains(stored, pei) != (size <= 512) {
				t.Errorf("a PEI of %d bytes, to %s, got %d and left %.300s", size, target, resp.Status, stored)
			}
		}
		for faults := 15; faults <= 17; faults++ {
			resp := send(activation(lab.Numbered(1).SUPI, lab.AMFID, `,"guamis":[`+repeated("1", faults)+`]`))
			if got := len(sbi.ProblemOf(resp).InvalidParams); resp.Status != 400 || got != min(faults, 16) {
				t.Errorf("%d faults, to %s, got %d with %d invalidParams", faults, target, resp.Status, got)
			}
		}
	}
}

func TestTheLabTakesOnGuestsUpToItsLimit(t *testing.T) {
	t.Parallel()
	l, err := node.NewLab(io.Discard, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	for guest := 1; guest <= 10_001; guest++ {
		resp := l.UDM.ServeSBI(t.Context(), &sbi.Message{Method: "GET", Path: "/nudm-sdm/v2/" + lab.Numbered(100+guest).SUPI + "/sms-data"})
		if guest <= 10_000 && resp.Status != 200 || guest > 10_000 && (resp.Status != 404 || sbi.ProblemOf(resp).Cause != sbi.CauseUserNotFound) {
			t.Fatalf("guest %d got %d %s", guest, resp.Status, resp.Body)
		}
	}
}

func TestAFullServiceCentreGivesThePhoneRPError42(t *testing.T) {
	t.Parallel()
	_, l := startSMSCore(t, lab.Options{Centre: lab.CentreOptions{MaxHeld: 2}}, "store: memory")
	sender, absent := activePhone(t, l, 1), l.AddPhone(lab.Numbered(2))
	var causes []sms.RPCause
	for i := range 3 {
		err := sender.SendText(t.Context(), absent.Number, fmt.Sprint(i))
		if rejection, ok := errors.AsType[*lab.Rejection](err); ok {
			causes = append(causes, rejection.Cause)
		} else if causes = append(causes, 0); err != nil {
			t.Fatal(err)
		}
	}
	if !slices.Equal(causes, []sms.RPCause{0, 0, 42}) {
		t.Errorf("the causes are %d", causes)
	}
}
