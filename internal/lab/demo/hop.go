package demo

import (
	"cmp"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/proxy"
)

// noAnswer is the status of an attempt that failed.
const noAnswer = -1

// hop is one attempt at one request.
type hop struct {
	from, to, instance string
	op                 *sbi.Operation
	request, answer    string
	status             int
	notes              []string
}

var instanceNames = map[string]string{mainUDMID: "main UDM", lab.UDMID: "spare UDM"}

func newHop(e proxy.Event) *hop {
	from, _, _ := strings.Cut(e.Agent, "-")
	return &hop{from: from, op: e.Route.Op, request: strings.TrimSpace(operationName(e) + "  " + payloadOf(e.Message))}
}

func operationName(e proxy.Event) string {
	if e.Route.Op != nil {
		return e.Route.Op.Name
	}
	target, _ := sbi.SplitPath(e.Message.Path)
	if last := path.Base(target); strings.Trim(last, "0123456789") != "" {
		return last
	}
	return path.Base(path.Dir(target)) // the ID of a subscription, or the number of an alert
}

// payloadOf names what the binary part of a message holds, if it has one.
func payloadOf(m *sbi.Message) string {
	var body multipart.Related
	if body.Parse(m.Header.Get(sbi.HeaderContentType), m.Body) != nil || len(body.Parts()) < 2 {
		return ""
	}
	data := body.Parts()[1].Body
	if d := sms.Describe(data, sms.DescribeOptions{}); d.Error == "" {
		return strings.ReplaceAll(d.Title(), " ", "")
	}
	return fmt.Sprintf("%d bytes", len(data))
}

// attempt returns the hop of h's request to the producer that e names.
func (h *hop) attempt(e proxy.Event) *hop {
	next := &hop{from: h.from, op: h.op, request: h.request, instance: e.Peer.ID.Instance}
	next.to = cmp.Or(instanceNames[next.instance], e.Peer.NFType, e.Peer.Root.Authority)
	if h.to != "" {
		next.from, next.notes = "proxy", []string{"the same request"}
	}
	if e.Priority != sbi.DefaultPriority {
		next.notes = append(next.notes, "priority "+e.Priority.String())
	}
	if e.Queued >= time.Millisecond {
		next.notes = append(next.notes, "queued "+e.Queued.Round(time.Millisecond).String())
	}
	return next
}

func (h *hop) conclude(e proxy.Event) {
	if e.Message == nil {
		h.status, h.answer = noAnswer, "failed: "+e.Reason[strings.LastIndex(e.Reason, ": ")+1:]
		return
	}
	detail := payloadOf(e.Message)
	if e.Message.Status >= 400 {
		detail = sbi.ProblemOf(e.Message).Cause
	}
	h.status, h.answer = e.Message.Status, strconv.Itoa(e.Message.Status)+" "+detail
}

func (h *hop) print(out io.Writer) {
	answer := strings.Join(strings.Fields(cmp.Or(h.answer, "no answer yet")), " ")
	fmt.Fprintf(out, "   %10s -> %-10s  %-51s %s\n", h.from, h.to, h.request, strings.Join(slices.Insert(h.notes, 0, answer), ", "))
}
