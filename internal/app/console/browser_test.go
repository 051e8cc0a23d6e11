package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testbrowser"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// openConsole shows a console for the length of a test, in which it must not
// throw, break its policy, turn text into markup, or fetch from elsewhere.
func openConsole(t *testing.T, page *testbrowser.Page, url string) {
	t.Helper()
	page.Open("about:blank")
	page.Faults, page.Requests = nil, nil
	page.Open(url)
	t.Cleanup(func() {
		if page.Eval("Boolean(window.marked || document.querySelector('#injected'))") != "false" {
			t.Error("a peer's text became markup")
		}
		for _, request := range page.Requests {
			if !strings.HasPrefix(request, url) && !strings.HasPrefix(request, "data:") { // the browser's own icons
				t.Errorf("the page fetched %s", request)
			}
		}
		for _, fault := range page.Faults {
			t.Error(fault)
		}
	})
}

func goTo(page *testbrowser.Page, name string) {
	page.Press("nav [href='#"+name+"']", testbrowser.Enter)
	page.WaitFor("document.querySelector('nav [aria-current]').hash === '#" + name + "'")
}

// The tests share one browser, as starting it takes longer than they do.
func TestInChromium(t *testing.T) {
	browser := testbrowser.Start(t)
	for _, test := range []struct {
		name string
		run  func(*testing.T, *testbrowser.Page)
	}{
		{"an instance is drained by keyboard", drainByKeyboard},
		{"traffic is plotted", trafficIsPlotted},
		{"headers and errors stay text", peerTextStaysText},
		{"the phones text each other, and markup stays text", phonesTextEachOther},
		{"the flood is switched", floodIsSwitched},
		{"contexts are listed", contextsAreListed},
		{"a waiting message is sent, cancelled and found in the history", queueIsManaged},
		{"a history that is off says so", historyIsOff},
		{"every page fits a phone", pagesFitAPhone},
		{"the token is asked for", tokenIsAskedFor},
		{"another origin cannot act", anotherOriginCannotAct},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, browser.For(t)) })
	}
}

func drainByKeyboard(t *testing.T, page *testbrowser.Page) {
	r := startRelay(t, "")
	openConsole(t, page, r.console)
	row := fmt.Sprintf("[data-instance='%s']", firstID)
	page.Press(row+" button", testbrowser.Enter)
	page.WaitForText(row, "drained")
	if r.states() != "[{[{drained} {up}]}]" {
		t.Errorf("the instances are %s", r.states())
	}
	if focused := page.Eval("document.activeElement.textContent"); focused != "Resume" {
		t.Errorf("the refresh moved the focus to %.40q", focused)
	}
	page.Press(row+" button", testbrowser.Space)
	page.WaitForText(row, "up")
}

func historyIsOff(t *testing.T, page *testbrowser.Page) {
	openConsole(t, page, startRelay(t, "history: {enabled: false}").console)
	goTo(page, "history")
	page.WaitForText("#history .empty", "keeps no history")
}

func trafficIsPlotted(t *testing.T, page *testbrowser.Page) {
	r := startRelay(t, "")
	openConsole(t, page, r.console)
	testenv.Eventually(t, "the MPS line leaves the axis", func() bool {
		r.activate(supi, sbi.Field{Name: sbi.HeaderMessagePriority, Value: "1"})
		return page.Eval("document.querySelector('.line[data-class=mps][d*=M]')?.getBBox().y < 99") == "true"
	})
	row := fmt.Sprintf("[data-instance='%s'] ", firstID)
	page.WaitFor(fmt.Sprintf("parseInt(document.querySelector(%q).textContent) > 0", row+"[data-label=Requests]"))
	page.WaitForText(".times span", ":")
}

func peerTextStaysText(t *testing.T, page *testbrowser.Page) {
	r := startRelay(t, "")
	r.firstAnswer.Store(sbi.Problemf(403, markup, "%s", markup).Response())
	openConsole(t, page, r.console)
	goTo(page, "trace")
	startTrace(page, supi)
	r.activate(supi, sbi.Field{Name: "x-note", Value: markup})
	goTo(page, "overview")
	page.WaitForText("#errors", markup)
	goTo(page, "trace")
	page.WaitForText(".arrow", "403 "+markup)
	if rows := page.Eval("document.querySelectorAll('.rung').length"); rows != "1" {
		t.Errorf("one request takes %s rows", rows)
	}
	page.Press(".rung summary", testbrowser.Enter)
	page.WaitForText(".facts dd", markup)
	page.Press("#trace-stop", testbrowser.Enter)
	page.WaitFor("!document.querySelector('.rung')")
}

func tokenIsAskedFor(t *testing.T, page *testbrowser.Page) {
	openConsole(t, page, startRelay(t, "adminToken: 0123456789abcdef").console)
	for _, attempt := range [][3]string{{"wrong", "#notice", "not the admin token"}, {"0123456789abcdef", "#sets", "set1.smsfset"}} {
		page.Type("#sign-in input", attempt[0])
		page.Press("#sign-in input", testbrowser.Enter)
		page.WaitForText(attempt[1], attempt[2])
	}
}

func anotherOriginCannotAct(t *testing.T, page *testbrowser.Page) {
	r := startRelay(t, "")
	drain := "/api/instances/" + firstID + "/drain"
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><form method="post" action="%s%s"></form><a href="%[1]s/">console</a>`, r.console, drain)
	}))
	defer other.Close()

	page.Open(other.URL)
	page.Eval(fmt.Sprintf("fetch(%q, {method: 'POST', mode: 'no-cors'}).catch(() => {})", r.console+drain))
	if got := page.Eval(fmt.Sprintf("fetch(%q).then(() => 'read', () => 'refused')", r.console+"/api/sets")); got != "refused" {
		t.Errorf("another origin %s the sets", got)
	}
	page.Eval("document.forms[0].submit()")
	page.WaitForText("body", "another origin")

	// After rebinding, a foreign name is the admin port, and the browser sees one origin.
	page.Open(strings.Replace(r.console, "127.0.0.1", testbrowser.RebindingHost, 1))
	page.WaitForText("body", "use localhost")
	if got := page.Eval(fmt.Sprintf("fetch(%q, {method: 'POST'}).then(r => r.status)", drain)); got != "403" {
		t.Errorf("a rebound name got %s", got)
	}
	if r.states() != "[{[{up} {up}]}]" {
		t.Errorf("the instances are %s", r.states())
	}

	// A mere link to the console still works.
	page.Open(other.URL)
	page.Press("a", testbrowser.Enter)
	page.WaitForText("#state", "ready")
}
