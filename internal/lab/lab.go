// Package lab simulates the peers that the embedded NFs need: phones with their
// AMF, a UDM and a service centre. None of it is a real network function. It is
// written from the specifications, on the standard library's JSON and MIME
// code, so that it checks the NFs and does not merely mirror them.
package lab

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
)

// The NF instance IDs of the simulated peers.
const (
	AMFID    = "1ab00000-0000-4000-8000-0000000000a1"
	UDMID    = "1ab00000-0000-4000-8000-0000000000d1"
	CentreID = "1ab00000-0000-4000-8000-0000000000c1"
)

// Options are a Lab's settings. The zero value of each is a working default.
type Options struct {
	Clock clock.Clock
	// Gateway is sbi.APIRouter or sbi.APIIPSMGW, to send messages to phones
	// through that NF. With nil they go straight to the SMSF.
	Gateway *sbi.API
	// TC1 is how long a phone waits for CP-ACK before it sends CP-DATA again (5 s),
	// and TR1M how long it waits for RP-ACK (40 s).
	TC1, TR1M time.Duration
	// InboxSize is how many messages a phone keeps (100).
	InboxSize int
	// Guests is how many unknown SUPIs of the network 001-01 the UDM takes on at
	// first sight, each with a Puppet phone.
	Guests int
	// OnMessage is called with each whole message that a phone receives, before
	// the phone acknowledges its last segment.
	OnMessage func(*Phone, Message)
	// CrowdRoutingTime is how long the UDM takes to find a phone of a flood.
	CrowdRoutingTime time.Duration
	// NoCentre leaves the simulated service centre out of Listen, for a node that embeds one.
	NoCentre bool
	Centre   CentreOptions
}

// Lab is one simulated network. As a Handler it is all its peers at once,
// chosen by the API in the path.
type Lab struct {
	AMF    *AMF
	UDM    *UDM
	Centre *Centre

	options  Options
	clock    clock.Clock
	outgoing atomic.Pointer[sbi.Handler]
	flood    flood

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.RWMutex
	phones  map[string]*Phone // by SUPI and by GPSI
	guests  int
	servers []*sbihttp.Server
}

// New returns a Lab with no phones, whose calls fail until Connect.
func New(o Options) *Lab {
	o.TC1, o.TR1M = cmp.Or(o.TC1, 5*time.Second), cmp.Or(o.TR1M, 40*time.Second)
	o.InboxSize = cmp.Or(o.InboxSize, 100)
	l := &Lab{options: o, clock: clock.OrSystem(o.Clock), phones: map[string]*Phone{}}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.AMF, l.UDM, l.Centre = newAMF(l), newUDM(l), newCentre(l, o.Centre)
	l.Connect(Switchboard{})
	return l
}

// Connect sends the peers' own calls to h from now on: a proxy, a client of
// one, or a Switchboard.
func (l *Lab) Connect(h sbi.Handler) { l.outgoing.Store(&h) }

// Close stops every transfer and socket, and waits for them.
func (l *Lab) Close() {
	l.mu.Lock()
	l.cancel()
	servers := l.servers
	l.servers = nil
	l.mu.Unlock()
	for _, s := range servers {
		s.Close()
	}
	l.running.Wait()
}

// ServeSBI hands req to the peer that serves its API.
func (l *Lab) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	switch service := sbi.Classify(req.Method, req.Path).Service; {
	case strings.HasPrefix(service, "namf-"):
		return l.AMF.ServeSBI(ctx, req)
	case strings.HasPrefix(service, "nudm-"):
		return l.UDM.ServeSBI(ctx, req)
	case strings.HasPrefix(service, "niwmsc-"):
		return l.Centre.ServeSBI(ctx, req)
	}
	return refuse(http.StatusBadRequest, sbi.CauseInvalidAPI, "no simulated peer serves this API")
}

// Listen serves each peer on a free loopback port of its own until Close. It
// returns their entries for the "sets" of a config file, indented by two spaces.
func (l *Lab) Listen() (sets string, err error) {
	peers := []*peer{&l.AMF.peer, &l.UDM.peer}
	if !l.options.NoCentre {
		peers = append(peers, &l.Centre.peer)
	}
	for _, p := range peers {
		apiRoot, err := l.Serve(p)
		if err != nil {
			return "", err
		}
		sets += SetEntry(p.nfType, p.id, "apiRoot: "+apiRoot)
	}
	return sets, nil
}

// SetEntry returns the YAML of a set with one instance, in the form of Listen.
func SetEntry(nfType, instanceID string, settings ...string) string {
	return fmt.Sprintf("  - id: setlab.%sset.5gc.mnc001.mcc001\n    nfType: %s\n    instances:\n      - id: %s\n        %s\n",
		strings.ToLower(strings.ReplaceAll(nfType, "_", "-")), nfType, instanceID, strings.Join(settings, "\n        "))
}

// Serve serves h on a free loopback port until Close.
func (l *Lab) Serve(h sbi.Handler) (apiRoot string, err error) {
	s, err := sbihttp.Listen("127.0.0.1:0", h)
	if err != nil {
		return "", err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.servers = append(l.servers, s)
	return s.APIRoot(), nil
}

// spawn runs f on a goroutine that Close waits for, unless the Lab is closed.
func (l *Lab) spawn(f func()) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.ctx.Err() == nil {
		l.running.Go(f)
	}
}

// alarm is a timer of the Lab's clock that a select can wait for.
type alarm struct {
	clock.Timer
	rings chan struct{}
}

func (l *Lab) alarm(d time.Duration) alarm {
	rings := make(chan struct{}, 1)
	return alarm{l.clock.AfterFunc(d, func() { offer(rings, struct{}{}) }), rings}
}

// offer sends without blocking, and drops v if there is no room.
func offer[T any](c chan T, v T) {
	select {
	case c <- v:
	default:
	}
}

// Switchboard stands in for the proxy in a test with no sockets. It hands a
// request to the Handler named by its first path segment, or else to "".
type Switchboard map[string]sbi.Handler

// ServeSBI answers as the proxy does where there is no Handler.
func (s Switchboard) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	for _, name := range []string{sbi.Classify(req.Method, req.Path).Service, ""} {
		if h := s[name]; h != nil {
			return h.ServeSBI(ctx, req)
		}
	}
	return refuse(http.StatusBadRequest, sbi.CauseNFDiscoveryFailure, "nothing is connected for this API")
}
