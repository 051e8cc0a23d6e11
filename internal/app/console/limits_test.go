package console_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// around gives the statuses due just under a limit, at it and just over.
func around(limit, within int) map[int]int {
	return map[int]int{limit - 1: within, limit: within, limit + 1: 400}
}

func TestAPageOfContextsIsBounded(t *testing.T) {
	config, err := configs.Parse("test", []byte("store: memory\nsets:\n"+lab.SetEntry(sbi.NFTypeSMSRouter, firstID, "embedded: true")), environ)
	if err != nil {
		t.Fatal(err)
	}
	n := startNode(t, config, node.Options{})
	for i := range 1001 {
		n.Proxy().ServeSBI(t.Context(), &sbi.Message{
			Method: "PUT", Path: sbi.OpRouterRoutingInfo.Path(lab.Numbered(i).GPSI()),
			Header: sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}}, Body: []byte(`{"smsfId":"` + secondID + `"}`),
		})
	}
	for limit, status := range around(1000, 200) {
		page := call(t, status, "GET", fmt.Sprintf("http://%s/api/contexts/sms_router/routes?limit=%d", n.AdminAddress(), limit), "")
		if got := strings.Count(page, `{"id":`); status == 200 && (got != limit || strings.Contains(page, `"next":""`)) {
			t.Errorf("a page of %d has %d contexts, and ends in %s", limit, got, page[max(0, len(page)-50):])
		}
	}
}

func TestRecentErrorsAreBounded(t *testing.T) {
	const firstStatus = 440
	r := startRelay(t, "")
	for n := 1; n <= 51; n++ {
		r.firstAnswer.Store(&sbi.Message{Status: firstStatus + n - 1})
		r.activate(supi)
		got := get[struct{ Errors []struct{ Status int } }](t, r.console+"/api/errors").Errors
		if len(got) != min(n, 50) || got[len(got)-1].Status != firstStatus+max(0, n-50) {
			t.Fatalf("after %d errors: %v", n, got)
		}
	}
}

func TestWhatATraceIsAskedForIsBounded(t *testing.T) {
	url := startRelay(t, "").console + "/api/trace"
	for seconds, status := range around(3600, 200) {
		call(t, status, "POST", url, fmt.Sprintf(`{"subscriber": %q, "seconds": %d}`, supi, seconds))
	}
	for size, status := range around(256, 200) {
		call(t, status, "POST", url, fmt.Sprintf(`{"subscriber": %q}`, strings.Repeat("x", size)))
	}
	for count, status := range around(16, 200) {
		var ids []string
		for i := range count {
			ids = append(ids, lab.Numbered(i).SUPI)
		}
		if answer := call(t, status, "POST", url, fmt.Sprintf(`{"subscriber": %q}`, strings.Join(ids, ","))); status == 200 {
			expectParts(t, answer, ids...)
		}
	}
}

func postText(t *testing.T, status int, console string, from *lab.Phone, text string) {
	t.Helper()
	call(t, status, "POST", console+"/api/lab/texts", fmt.Sprintf(`{"from": %q, "to": %q, "text": %q}`, from.Number, lab.SinkNumber, text))
}

func TestTextsOnTheirWayAreBounded(t *testing.T) {
	l, console := startLab(t)
	l.Connect(sbi.HandlerFunc(func(ctx context.Context, _ *sbi.Message) *sbi.Message {
		<-ctx.Done()
		return &sbi.Message{Status: 503}
	}))
	for length, status := range around(1000, 202) {
		postText(t, status, console, l.Alice, strings.Repeat("é", length))
	}
	for range 16 - 2 {
		postText(t, 202, console, l.Bob, "hi")
	}
	postText(t, 429, console, l.Bob, "hi")
}

func TestTheNewestSentTextsAreShown(t *testing.T) {
	l, console := startLab(t)
	l.Connect(lab.Switchboard{}) // each fails at once
	for n := 1; n <= 51; n++ {
		postText(t, 202, console, l.Alice, fmt.Sprint("text ", n))
		var state string
		testenv.Eventually(t, "the text has ended", func() bool {
			state = call(t, 200, "GET", console+"/api/lab", "")
			return !strings.Contains(state, "sending")
		})
		if got := strings.Count(state, `"sent":true`); got != min(n, 50) || strings.Contains(state, `"text 1"`) != (n <= 50) {
			t.Fatalf("after %d texts, %d are shown: %s", n, got, state)
		}
	}
}
