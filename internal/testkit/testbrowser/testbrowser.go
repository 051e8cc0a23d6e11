// Package testbrowser drives headless Chromium for tests.
package testbrowser

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// RebindingHost is a name that the browser resolves to 127.0.0.1, as an
// outside DNS server could make it. No other name resolves at all.
const RebindingHost = "rebound.test"

// Page is the one tab of a browser that ends with the test.
type Page struct {
	// Faults lists the uncaught exceptions and security violations so far.
	Faults []string
	// Requests lists the URLs that the page has asked for.
	Requests []string

	t    testing.TB
	conn *connection
}

// Start runs Chromium, or skips the test where there is none.
func Start(t testing.TB) *Page {
	t.Helper()
	p := &Page{t: t, conn: launch(t)}
	p.conn.onEvent = p.note
	var ids struct{ TargetID, SessionID string }
	p.call("Target.createTarget", params{"url": "about:blank"}, &ids)
	p.call("Target.attachToTarget", params{"targetId": ids.TargetID, "flatten": true}, &ids)
	p.conn.session = ids.SessionID
	for _, domain := range []string{"Runtime", "Log", "Network"} {
		p.call(domain+".enable", nil, nil)
	}
	p.call("Emulation.setFocusEmulationEnabled", params{"enabled": true}, nil)
	p.Resize(1440, 900)
	return p
}

// For hands the page to a subtest, which its failures then end.
func (p *Page) For(t testing.TB) *Page {
	p.t = t
	return p
}

func launch(t testing.TB) *connection {
	program := testenv.Program(t, "chromium")
	// Not t.TempDir: that fails the test if a dying child still writes to it.
	profile, err := os.MkdirTemp("", "sbiproxy-chromium-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(profile) })
	browser := exec.Command(program, "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile,
		"--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server", "--hide-scrollbars", "--disable-dev-shm-usage",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-crash-reporter",
		"--host-resolver-rules=MAP "+RebindingHost+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		browser.Args = append(browser.Args, "--no-sandbox") // it does not start as root otherwise
	}
	theirCommands, commands := pipe(t)
	replies, theirReplies := pipe(t)
	browser.ExtraFiles = []*os.File{theirCommands, theirReplies}
	browser.Env = append(os.Environ(), "TMPDIR="+profile)
	browser.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := browser.Start(); err != nil {
		t.Fatal(err)
	}
	_, _ = theirCommands.Close(), theirReplies.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-browser.Process.Pid, syscall.SIGKILL)
		_ = browser.Wait()
	})
	return &connection{commands: commands, replies: replies, reader: bufio.NewReader(replies)}
}

func pipe(t testing.TB) (r, w *os.File) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return r, w
}

func (p *Page) call(method string, arguments params, result any) {
	p.t.Helper()
	if err := p.conn.call(method, arguments, result); err != nil {
		p.t.Fatalf("Chromium: %s: %v", method, err)
	}
}

func (p *Page) note(method string, raw json.RawMessage) {
	var event struct {
		Request struct{ URL string }
		Entry   struct{ Source string }
	}
	_ = json.Unmarshal(raw, &event) // other events have other shapes
	switch {
	case method == "Network.requestWillBeSent":
		p.Requests = append(p.Requests, event.Request.URL)
	case method == "Runtime.exceptionThrown", method == "Log.entryAdded" && event.Entry.Source == "security":
		p.Faults = append(p.Faults, string(raw))
	}
}

// Open goes to a URL and waits until the page has loaded.
func (p *Page) Open(url string) {
	p.t.Helper()
	p.Eval("window.left = true")
	p.call("Page.navigate", params{"url": url}, nil)
	p.WaitFor("!window.left && document.readyState === 'complete'")
}

func (p *Page) evaluate(expression string) (string, error) {
	var reply struct {
		Result           struct{ Value any }
		ExceptionDetails json.RawMessage
	}
	err := p.conn.call("Runtime.evaluate", params{"expression": expression, "awaitPromise": true, "returnByValue": true}, &reply)
	if err == nil && reply.ExceptionDetails != nil {
		err = fmt.Errorf("%s", reply.ExceptionDetails)
	}
	return fmt.Sprint(reply.Result.Value), err
}

// Eval returns the value of a JavaScript expression or promise, as text.
func (p *Page) Eval(expression string) string {
	p.t.Helper()
	value, err := p.evaluate(expression)
	if err != nil {
		p.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

// WaitFor waits until a JavaScript expression is true.
func (p *Page) WaitFor(expression string) {
	p.t.Helper()
	testenv.Eventually(p.t, expression, func() bool {
		time.Sleep(20 * time.Millisecond)
		value, _ := p.evaluate("Boolean(" + expression + ")") // it throws while elements are missing
		return value == "true"
	})
}

// WaitForText waits until an element shows a text.
func (p *Page) WaitForText(selector, text string) {
	p.t.Helper()
	p.WaitFor(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.innerText.includes(%q))", selector, text))
}

// Focus moves the keyboard's focus to an element, once that can take it.
func (p *Page) Focus(selector string) {
	p.t.Helper()
	p.WaitFor(fmt.Sprintf("(e => (e.focus(), e === document.activeElement))(document.querySelector(%q))", selector))
}

// Type replaces the text of a field.
func (p *Page) Type(selector, text string) {
	p.t.Helper()
	p.Focus(selector)
	p.Eval("document.activeElement.select()")
	p.call("Input.insertText", params{"text": text}, nil)
}

// Key is a key of the keyboard, by its character.
type Key rune

// The keys that work controls.
const (
	Enter Key = '\r'
	Space Key = ' '
)

// Press focuses an element and presses a key on it.
func (p *Page) Press(selector string, key Key) {
	p.t.Helper()
	p.Focus(selector)
	name := map[Key]string{Enter: "Enter", Space: " "}[key]
	for _, phase := range []string{"keyDown", "keyUp"} {
		p.call("Input.dispatchKeyEvent", params{"type": phase, "key": name, "text": string(key), "windowsVirtualKeyCode": key}, nil)
	}
}

// Resize sets the size of the window.
func (p *Page) Resize(width, height int) {
	p.call("Emulation.setDeviceMetricsOverride", params{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false}, nil)
}

// Screenshot returns the window as a PNG.
func (p *Page) Screenshot() []byte {
	var shot struct{ Data []byte }
	p.call("Page.captureScreenshot", nil, &shot)
	return shot.Data
}
