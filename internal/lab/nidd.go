package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Port is an HTTP/1.1 port of a node, as a simulated peer reaches it.
type Port struct {
	// URL is asked for each request, so that it can pick a node of several.
	URL   func() string
	Token string
}

// PortAt returns a Port with one URL and no token.
func PortAt(url string) Port { return Port{URL: func() string { return url }} }

// NIDD is the simulated meters of a Lab and their applications.
type NIDD struct {
	lab *Lab
	// smf is the admin port: there is no Nsmf_PDUSession for the AMF to call.
	smf    Port
	client *http.Client
	meters sync.Map // by SUPI
}

// StartNIDD has the AMF carry non-IP data to the meters that are added to the
// result. They open their sessions and send through an SMF's admin port.
func (l *Lab) StartNIDD(smf Port) *NIDD {
	transport := &http.Transport{MaxIdleConnsPerHost: 256, IdleConnTimeout: 20 * time.Second}
	n := &NIDD{lab: l, smf: smf, client: &http.Client{Transport: transport}}
	l.AMF.SetMTData(func(supi string, pduSessionID int, data []byte) (time.Duration, bool) {
		m, known := n.meters.Load(supi)
		if !known || pduSessionID != meterSessionID {
			return 0, false
		}
		return m.(*Meter).receive(data), true
	})
	l.spawn(func() {
		<-l.ctx.Done()
		transport.CloseIdleConnections()
	})
	return n
}

// exchange sends bytes as they are, and anything else as JSON. Its error is an
// *sbi.Problem if the node has answered.
func (n *NIDD) exchange(ctx context.Context, port Port, method, path string, body, answer any) error {
	data, raw := body.([]byte)
	mediaType := sbi.MediaOctetStream
	if !raw && body != nil {
		mediaType = sbi.MediaJSON
		data, _ = json.Marshal(body) // the lab's own types
	}
	req, err := http.NewRequestWithContext(ctx, method, port.URL()+path, bytes.NewReader(data))
	if err != nil {
		return err
	}
	if req.Header.Set(sbi.HeaderContentType, mediaType); port.Token != "" {
		req.Header.Set(sbi.HeaderAuthorization, "Bearer "+port.Token)
	}
	resp, err := n.client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if data, err = io.ReadAll(resp.Body); err != nil {
		return err
	}
	if resp.StatusCode >= http.StatusMultipleChoices {
		var failure struct{ ProblemDetail json.RawMessage }
		if json.Unmarshal(data, &failure) == nil && failure.ProblemDetail != nil {
			data = failure.ProblemDetail
		}
		return sbi.ProblemOf(&sbi.Message{Status: resp.StatusCode, Body: data})
	}
	if answer == nil {
		return nil
	}
	return json.Unmarshal(data, answer)
}

// journal keeps the last entries of a list that grows.
type journal[T any] struct {
	mu      sync.Mutex
	entries []T
}

func (j *journal[T]) add(entry T, limit int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries[max(len(j.entries)+1-limit, 0):], entry)
}

func (j *journal[T]) all() []T {
	j.mu.Lock()
	defer j.mu.Unlock()
	return append([]T{}, j.entries...)
}
