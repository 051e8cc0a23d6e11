package console

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/lab"
)

const (
	maxTextLength = 1000
	maxSentKept   = 50
	maxSending    = 16
)

// Lab lets an operator play with some of the lab's simulated phones.
type Lab struct {
	network *lab.Lab
	phones  []*lab.Phone

	mu      sync.Mutex
	sent    map[*lab.Phone][]*text
	count   int
	sending int
}

// NewLab returns the console's side of a lab.
func NewLab(network *lab.Lab, phones ...*lab.Phone) *Lab {
	return &Lab{network: network, phones: phones, sent: map[*lab.Phone][]*text{}}
}

func (l *Lab) mount(server *admin.Server) {
	server.Handle("GET /api/lab", l.serveState)
	server.Handle("POST /api/lab/texts", l.sendText)
	server.Handle("POST /api/lab/flood", l.switchFlood)
	server.Handle("DELETE /api/lab/flood", l.switchFlood)
}

type phone struct {
	Name   string `json:"name"`
	Number string `json:"number"`
	SUPI   string `json:"supi"`
	IMS    bool   `json:"ims"`
	Texts  []text `json:"texts"`
}

// text is a message that a phone has sent or received.
type text struct {
	ID   string    `json:"id"`
	Sent bool      `json:"sent"`
	Peer string    `json:"peer"`
	Text string    `json:"text"`
	Time time.Time `json:"time"`
	MPS  bool      `json:"mps"`
	// State is sending, sent (the service centre has it), failed or received.
	State string `json:"state"`
	Error string `json:"error,omitempty"`
}

func (l *Lab) serveState(ctx *fasthttp.RequestCtx) {
	var phones []phone
	for _, p := range l.phones {
		phones = append(phones, l.stateOf(p))
	}
	admin.WriteJSON(ctx, http.StatusOK, struct {
		Phones []phone         `json:"phones"`
		Flood  lab.FloodStatus `json:"flood"`
	}{phones, l.network.Flood()})
}

func (l *Lab) stateOf(p *lab.Phone) phone {
	texts := []text{}
	for _, m := range p.Inbox() {
		id := fmt.Sprintf("in-%d", m.Received.UnixNano())
		texts = append(texts, text{ID: id, Peer: m.From, Text: m.Text, Time: m.Received, MPS: m.Priority <= lab.MPSPriority, State: "received"})
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, t := range l.sent[p] {
		texts = append(texts, *t)
	}
	slices.SortStableFunc(texts, func(a, b text) int { return a.Time.Compare(b.Time) })
	return phone{cmp.Or(p.Name, p.SUPI), p.Number, p.SUPI, p.InIMS(), texts}
}

// sendText answers 202 at once. The outcome appears in the phone's texts.
func (l *Lab) sendText(ctx *fasthttp.RequestCtx) {
	var request struct {
		From string `json:"from"`
		To   string `json:"to"`
		Text string `json:"text"`
		MPS  bool   `json:"mps"`
	}
	if !admin.ReadJSON(ctx, &request) {
		return
	}
	_, badAddress := sms.ParseAddress(request.To)
	switch from, length := l.network.Phone(request.From), utf8.RuneCountInString(request.Text); {
	case !slices.Contains(l.phones, from):
		admin.Fail(ctx, http.StatusBadRequest, "from must be the number of a phone that GET /api/lab lists, such as %s", l.phones[0].Number)
	case badAddress != nil:
		admin.Fail(ctx, http.StatusBadRequest, "to must be a phone number, such as %s", l.phones[1].Number)
	case length == 0 || length > maxTextLength:
		admin.Fail(ctx, http.StatusBadRequest, "text must have 1 to %d characters", maxTextLength)
	case !l.begin(from, lab.Draft{To: request.To, Text: request.Text, MPS: request.MPS}):
		admin.Fail(ctx, http.StatusTooManyRequests, "%d texts are still on their way; try again shortly", maxSending)
	default:
		ctx.SetStatusCode(http.StatusAccepted)
	}
}

func (l *Lab) begin(from *lab.Phone, draft lab.Draft) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.sending == maxSending {
		return false
	}
	l.sending++
	l.count++
	t := &text{ID: fmt.Sprintf("out-%d", l.count), Sent: true, Peer: draft.To, Text: draft.Text, Time: time.Now(), MPS: draft.MPS || from.MPS, State: "sending"}
	kept := l.sent[from]
	l.sent[from] = append(kept[max(0, len(kept)-maxSentKept+1):], t)
	go func() {
		err := from.Send(context.Background(), draft) // the phone's timers and the lab's Close end it
		l.mu.Lock()
		defer l.mu.Unlock()
		l.sending--
		if t.State = "sent"; err != nil {
			t.State, t.Error = "failed", err.Error()
		}
	}()
	return true
}

// switchFlood starts the flood on POST, and stops it on DELETE.
func (l *Lab) switchFlood(ctx *fasthttp.RequestCtx) {
	if ctx.IsPost() {
		l.network.StartFlood(lab.FloodOptions{})
	} else {
		l.network.StopFlood()
	}
	admin.WriteJSON(ctx, http.StatusOK, l.network.Flood())
}
