package console_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/app/trace"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testbrowser"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestContextsAreListedAndLookedUp(t *testing.T) {
	l, console := startLab(t)
	contexts := console + "/api/contexts/smsf/contexts"
	var ids []string
	for cursor, pages := "", 0; pages == 0 || cursor != ""; pages++ {
		page := get[struct {
			Contexts []struct{ ID string }
			Next     string
		}](t, contexts+"?limit=2&prefix=imsi-&cursor="+cursor)
		for _, found := range page.Contexts {
			ids = append(ids, found.ID)
		}
		cursor = page.Next
	}
	if want := []string{l.Alice.SUPI, l.Bob.SUPI, l.Responder.SUPI}; !slices.Equal(ids, want) {
		t.Errorf("listed %q, want %q", ids, want)
	}
	expectParts(t, call(t, 200, "GET", contexts+"/"+l.Bob.SUPI, ""), l.Bob.GPSI(), lab.AMFID)
	expectParts(t, call(t, 200, "GET", contexts+"?prefix=nai-", ""), `"contexts":[]`)
	expectParts(t, call(t, 404, "GET", console+"/api/contexts/amf/contexts", ""), "smsf/contexts")
	call(t, 404, "GET", contexts+"/imsi-001019999999999", "")
}

func TestTraceOfANumberFollowsAnSMSToThePhone(t *testing.T) {
	l, console := startLab(t)
	call(t, 200, "POST", console+"/api/trace", fmt.Sprintf(`{"subscriber": %q}`, l.Bob.Number))
	call(t, 202, "POST", console+"/api/lab/texts", fmt.Sprintf(`{"from": %q, "to": %q, "text": "top secret"}`, l.Alice.Number, l.Bob.Number))
	var ladder string
	testenv.Eventually(t, "the report has gone back", func() bool {
		ladder = call(t, 200, "GET", console+"/api/trace/ladder", "")
		return strings.Count(ladder, "200 OK  RP-ACK") == 4
	})
	expectParts(t, ladder, l.Bob.SUPI, "SMS_ROUTER", "SMSF", "AMF", "send-mt-sms  RP-DATA / SMS-DELIVER",
		"n1-n2-messages  CP-DATA / RP-DATA / SMS-DELIVER", "sendsms  CP-ACK")
	if all := call(t, 200, "GET", console+"/api/trace", ""); strings.Contains(all, "top secret") || strings.Contains(all, l.Alice.SUPI) {
		t.Errorf("the trace holds the text, or another subscriber's hops:\n%s", ladder)
	}
}

func TestTraceOfAMeterFollowsItsPackets(t *testing.T) {
	l, console := startLab(t)
	meter := l.Meters[0]
	testenv.Eventually(t, "the meter has its session", func() bool { return meter.Send(t.Context(), []byte("x")) == nil })
	for _, id := range []string{meter.SUPI, "extid-" + meter.ExternalID} {
		call(t, 200, "POST", console+"/api/trace", fmt.Sprintf(`{"subscriber": %q}`, id))
		if err := meter.Send(t.Context(), []byte("reading")); err != nil {
			t.Fatal(err)
		}
		if _, err := l.Application.Send(t.Context(), meter, []byte("off")); err != nil {
			t.Fatal(err)
		}
		expectParts(t, call(t, 200, "GET", console+"/api/trace/ladder", ""),
			"deliver  7 bytes of data", "deliver  3 bytes of data", "n1-n2-messages  3 bytes of data")
	}
}

func TestTracingContextCarriesOverToTheEmbeddedNFsCalls(t *testing.T) {
	l, console := startLab(t)
	call(t, 200, "POST", console+"/api/trace", fmt.Sprintf(`{"subscriber": %q}`, l.Alice.SUPI))
	context := sbi.Header{
		{Name: sbi.HeaderTraceparent, Value: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"},
		{Name: sbi.HeaderCorrelationInfo, Value: l.Alice.SUPI},
	}
	if err := l.Alice.Send(t.Context(), lab.Draft{To: l.Bob.Number, Text: "hi", Header: context}); err != nil {
		t.Fatal(err)
	}
	got := get[trace.Trace](t, console+"/api/trace")
	var called []string
	for _, e := range got.Events {
		if to := got.Lanes[e.To]; !e.Answer && (to == "AMF" || to == "SMS_IWMSC") {
			called = append(called, to)
			for _, f := range context {
				if !slices.Contains(e.Headers, sms.Field(f)) {
					t.Errorf("%s to the %s lacks %s", e.Label, to, f.Name)
				}
			}
		}
	}
	if slices.Sort(called); !slices.Equal(called, []string{"AMF", "AMF", "SMS_IWMSC"}) {
		t.Errorf("the SMSF called %q", called)
	}
}

// A newcomer takes any error on the console for a fault of the product.
func TestLabShowsNoErrorWhileAllGoesWell(t *testing.T) {
	l, console := startLab(t)
	testenv.Eventually(t, "the UDM knows Carol's gateway", func() bool { return l.UDM.Registration(l.Carol).IPSMGW != "" })
	for _, p := range []*lab.Phone{l.Bob, l.Carol} {
		call(t, 202, "POST", console+"/api/lab/texts", fmt.Sprintf(`{"from": %q, "to": %q, "text": "hi"}`, l.Alice.Number, p.Number))
		if _, err := p.Await(t.Context(), 1); err != nil {
			t.Fatal(err)
		}
	}
	if err := l.Application.Configure(t.Context(), l.Meters[1]); err != nil {
		t.Fatal(err)
	}
	call(t, 200, "POST", console+"/api/lab/meters/meter-2/wake", "")
	expectParts(t, call(t, 200, "GET", console+"/api/errors", ""), `"errors":[]`)
	expectParts(t, call(t, 200, "GET", console+"/api/history?failed=true", ""), `"entries":[]`)
}

func TestBadTextIsRefused(t *testing.T) {
	l, console := startLab(t)
	for _, bad := range [][3]string{
		{"+1999", l.Bob.Number, "hi"}, {l.Alice.Number, "", "hi"}, {l.Alice.Number, l.Bob.Number, ""}, {l.Alice.Number, strings.Repeat("1", 21), "hi"},
	} {
		call(t, 400, "POST", console+"/api/lab/texts", fmt.Sprintf(`{"from": %q, "to": %q, "text": %q}`, bad[0], bad[1], bad[2]))
	}
	call(t, 404, "GET", startRelay(t, "").console+"/api/lab", "")
}

func phoneOf(p *lab.Phone) string { return fmt.Sprintf(".phone[data-number='%s'] ", p.Number) }

func sendText(page *testbrowser.Page, from, to *lab.Phone, text string) {
	page.Focus(phoneOf(from) + "[name=to]")
	page.Eval(fmt.Sprintf("document.querySelector(%q).value = %q", phoneOf(from)+"[name=to]", to.Number))
	page.Type(phoneOf(from)+"[name=text]", text)
	page.Press(phoneOf(from)+"[name=text]", testbrowser.Enter)
	page.WaitForText(phoneOf(to)+".received", text)
}

func startTrace(page *testbrowser.Page, subscriber string) {
	page.Type("#trace [name=subscriber]", subscriber)
	page.Press("#trace [name=subscriber]", testbrowser.Enter)
	page.WaitForText("#trace-state", "no message yet")
}

func phonesTextEachOther(t *testing.T, page *testbrowser.Page) {
	l, console := startLab(t)
	openConsole(t, page, console)
	goTo(page, "lab")
	page.Press("#trace [name=showText]", testbrowser.Space)
	startTrace(page, l.Alice.SUPI)
	sendText(page, l.Alice, l.Bob, markup)
	sendText(page, l.Bob, l.Alice, "Grüße 👋")
	sendText(page, l.Carol, l.Alice, "over SIP")
	sendText(page, l.Bob, l.Carol, "over NAS")
	page.WaitForText(phoneOf(l.Alice)+".sent small", "sent")
	page.Press(".rung summary", testbrowser.Enter)
	page.WaitForText(".facts dd", `<b id=`)
}

func floodIsSwitched(t *testing.T, page *testbrowser.Page) {
	l, console := startLab(t)
	openConsole(t, page, console)
	goTo(page, "lab")
	page.Press("#flood", testbrowser.Space)
	testenv.Eventually(t, "the crowd sends", func() bool { return l.Flood().Sent > 0 })
	page.WaitForText("#phones .title", "the crowd")
	page.Press("#flood", testbrowser.Space)
	testenv.Eventually(t, "the flood ends", func() bool { return !l.Flood().On })
}

func contextsAreListed(t *testing.T, page *testbrowser.Page) {
	l, console := startLab(t)
	openConsole(t, page, console)
	goTo(page, "contexts")
	page.WaitForText("#contexts summary", "")
	page.WaitForText("#contexts .kinds", "smsf/contexts 3")
	page.Press("#contexts [value='smsf/contexts']", testbrowser.Enter)
	page.WaitForText("#contexts summary", l.Alice.SUPI)
	page.Type("#contexts [name=prefix]", l.Bob.SUPI)
	page.Press("#contexts [name=prefix]", testbrowser.Enter)
	page.WaitFor("document.querySelectorAll('#contexts summary').length === 1")
	page.Press("#contexts summary", testbrowser.Enter)
	page.WaitForText("#contexts pre", l.Bob.GPSI())
}

var screenshot = flag.String("screenshot", "", "make TestScreenshot write the picture of docs/console.png to this file")

func TestScreenshot(t *testing.T) {
	if *screenshot == "" {
		t.Skip("needs -screenshot FILE")
	}
	l, console := startLab(t, "SBIPROXY_FQDN=scp1.example.net")
	page := testbrowser.Start(t)
	page.Resize(1440, 1130)
	openConsole(t, page, console)
	goTo(page, "lab")
	sendText(page, l.Alice, l.Bob, "Are you at the stadium?")
	sendText(page, l.Bob, l.Alice, "Yes, with 60,000 others")
	sendText(page, l.Carol, l.Bob, "I am at the north gate")
	time.Sleep(8 * time.Second)
	page.Press("#flood", testbrowser.Space)
	for range 250 {
		time.Sleep(100 * time.Millisecond)
		if err := l.Responder.SendText(t.Context(), l.Responder.Number, "status"); err != nil {
			t.Fatal(err)
		}
	}
	startTrace(page, l.Alice.SUPI)
	page.Press(phoneOf(l.Alice)+"[name=mps]", testbrowser.Space)
	go func() {
		for l.Responder.SendText(t.Context(), l.Responder.Number, "status") == nil {
			time.Sleep(100 * time.Millisecond)
		}
	}()
	sendText(page, l.Alice, l.Bob, "Medic needed at gate 4")
	page.WaitForText(".arrow", "RP-ACK")
	page.Eval("document.activeElement.blur(), scrollTo(0, 0), document.querySelector('#ladder').scrollTo(0, 0)")
	if err := os.WriteFile(*screenshot, page.Screenshot(), 0o644); err != nil {
		t.Fatal(err)
	}
}
