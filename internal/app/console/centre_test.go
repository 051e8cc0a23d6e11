package console_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testbrowser"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
)

func TestOperatorSendsRetriesAndCancels(t *testing.T) {
	l, console := startLab(t)
	api := console + "/api/smsc/"
	application := get[struct{ Applications []smsc.ApplicationStatus }](t, api+"applications").Applications[0].ID
	send := func(status int, to, text string) {
		call(t, status, "POST", api+"messages", fmt.Sprintf(`{"application": %q, "to": %q, "text": %q}`, application, to, text))
	}
	var page smsc.QueuePage
	awaitAttempt := func(n int) {
		testenv.Eventually(t, "an attempt has failed", func() bool {
			page = get[smsc.QueuePage](t, api+"queue?recipient="+l.Bob.Number[1:])
			return len(page.Messages) == 1 && page.Messages[0].Attempts >= n
		})
	}
	l.Bob.Behave(lab.Behaviour{Unreachable: true})
	send(202, l.Bob.Number, "top secret")
	awaitAttempt(1)
	m := page.Messages[0]
	call(t, 204, "POST", api+"queue/"+m.Recipient+"/retry", "")
	awaitAttempt(m.Attempts + 1)
	call(t, 204, "DELETE", api+"queue/"+m.Recipient+"/"+m.ID, "")
	call(t, 404, "DELETE", api+"queue/"+m.Recipient+"/"+m.ID, "")
	expectParts(t, call(t, 200, "GET", console+"/api/traffic", ""), `"outcome":"cancelled","count":1`)

	send(400, "Bob", "hi")
	call(t, 400, "GET", api+"queue?recipient=Bob", "")
	call(t, 400, "POST", api+"messages", `{"application": "nobody", "to": "1", "text": "hi"}`)
	call(t, 404, "GET", startRelay(t, "").console+"/api/smsc/queue", "")
}

func sendFromConsole(page *testbrowser.Page, to *lab.Phone) {
	goTo(page, "messages")
	page.WaitFor("document.querySelector('#send select').value")
	page.Type("#send [name=to]", to.Number)
	page.Type("#send [name=text]", markup)
	page.Press("#send [name=text]", testbrowser.Enter)
	page.WaitForText("#queue tbody", to.Number[1:])
}

func queueIsManaged(t *testing.T, page *testbrowser.Page) {
	l, console := startLab(t)
	l.Bob.Behave(lab.Behaviour{Unreachable: true})
	openConsole(t, page, console)
	sendFromConsole(page, l.Bob)
	page.Press("#queue tbody button:last-child", testbrowser.Enter)
	page.WaitForText("#queue .empty", "No message")
	testenv.Eventually(t, "the history has the end", func() bool {
		return len(get[struct{ Entries []struct{} }](t, console+"/api/history?outcome=cancelled").Entries) > 0
	})
	goTo(page, "history")
	page.WaitForText("#history summary", "cancelled")
	goTo(page, "overview")
	page.WaitForText("#outcomes", "1 cancelled")
}

var pictures = flag.String("pictures", "", "a folder for a picture of each page, at the width of a desk and of a phone")

func pagesFitAPhone(t *testing.T, page *testbrowser.Page) {
	l, console := startLab(t)
	openConsole(t, page, console)
	goTo(page, "lab")
	startTrace(page, l.Bob.SUPI)
	sendText(page, l.Alice, l.Bob, "Are you at the stadium?")
	l.Responder.Behave(lab.Behaviour{Unreachable: true})
	sendFromConsole(page, l.Responder)
	widths := []int{390}
	if *pictures != "" {
		widths = append(widths, 1440)
	}
	defer page.Resize(1440, 900)
	for _, width := range widths {
		page.Resize(width, 1200)
		for _, shown := range [][2]string{
			{"messages", "#queue td"}, {"trace", ".rung"}, {"lab", "#meters td"}, {"contexts", "#contexts summary"}, {"history", "#history summary"}, {"overview", "#outcomes td"},
		} {
			goTo(page, shown[0])
			page.WaitForText(shown[1], "")
			const beyond = "[...document.querySelectorAll('body *')].filter(e => e.checkVisibility() && e.getBoundingClientRect().right > innerWidth + 1).length"
			if n := page.Eval(beyond); n != "0" {
				t.Errorf("%s: %s elements are off a screen of %d px", shown[0], n, width)
			}
			if *pictures != "" {
				if err := os.WriteFile(filepath.Join(*pictures, fmt.Sprintf("%s-%d.png", shown[0], width)), page.Screenshot(), 0o644); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
}
