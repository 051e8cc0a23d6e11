package nrf

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/routing"
)

// The numbers here are written out, so that they hold the code to docs/limits.md.

// stubRig has an NRF that is one function, for tests that make many calls.
func stubRig(t *testing.T, o Options, nrf sbi.HandlerFunc) tokenRig {
	o.InstanceID, o.APIRoot = id(900), root("http://nrf.example.net")
	o.Outgoing = sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if strings.HasPrefix(req.Path, subscriptionsPath) {
			return &sbi.Message{Status: http.StatusCreated}
		}
		return nrf(ctx, req)
	})
	r := &rig{t: t, Client: New(o)}
	t.Cleanup(r.Close)
	return tokenRig{r, NewTokens(TokenOptions{Client: r.Client, Delegated: true})}
}

func ok(body string) *sbi.Message { return &sbi.Message{Status: http.StatusOK, Body: []byte(body)} }

func answering(body string) sbi.HandlerFunc {
	return func(context.Context, *sbi.Message) *sbi.Message { return ok(body) }
}

// either is an answer to a query and to a token request alike.
var either = `{"access_token":"t",` + searchResult(udm(1, ""))[1:]

func forDNN(n int, pairs ...string) routing.Query {
	return forUDM(append(pairs, "+dnn", strconv.Itoa(n))...)
}

func fromAddress(n int) routing.Access {
	a := delegated(1)
	a.Consumer = strconv.Itoa(n)
	return a
}

func TestTimeForACallToTheNRF(t *testing.T) {
	const limit, found = 3 * time.Second, "http://10.0.0.1"
	for delay, want := range map[time.Duration]string{limit - time.Millisecond: found, limit + time.Millisecond: "504 NRF_NOT_REACHABLE"} {
		synctest.Test(t, func(t *testing.T) {
			var slow atomic.Bool
			r := stubRig(t, Options{}, func(ctx context.Context, _ *sbi.Message) *sbi.Message {
				if slow.Load() && !clock.Sleep(clock.OrSystem(nil), delay, ctx.Done()) {
					return &sbi.Message{Status: http.StatusGatewayTimeout}
				}
				return ok(either)
			})
			r.expectFound(forDNN(1), found)
			time.Sleep(time.Minute) // that result expires
			slow.Store(true)
			for _, c := range []struct {
				query routing.Query
				want  string
			}{{forDNN(1), found}, {forDNN(2), want}} {
				start := time.Now()
				if r.expectFound(c.query, c.want); time.Since(start) != min(delay, limit) {
					t.Errorf("the answer took %v", time.Since(start))
				}
			}
		})
	}
}

func TestLimitOfOpenCallsIsExact(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		r := stubRig(t, Options{}, func(context.Context, *sbi.Message) *sbi.Message {
			<-release
			return ok(either)
		})
		var waiting sync.WaitGroup
		for want, call := range map[string]func(n int) string{
			"http://10.0.0.1": func(n int) string { return r.find(forDNN(n)) },
			"Bearer t":        func(n int) string { return r.get(fromAddress(n)) },
		} {
			// The last joins the first, and so is no further call.
			for n := range 1024 + 1 {
				waiting.Go(func() {
					if got := call(n % 1024); got != want {
						t.Errorf("call %d got %s", n, got)
					}
				})
			}
			if synctest.Wait(); call(1024) != "503 NF_CONGESTION" {
				t.Error("one more was not refused")
			}
		}
		close(release)
		waiting.Wait()
	})
}

func TestLimitOfDiscoveryHeadersIsExact(t *testing.T) {
	r := stubRig(t, Options{}, answering(searchResult()))
	q := forUDM("+dnn", "")
	room := 4096 - len(appendKey(nil, &q))
	for length, want := range map[int]string{room - 1: "", room: "", room + 1: "400 INVALID_DISCOVERY_PARAM"} {
		r.expectFound(forUDM("+dnn", strings.Repeat("x", length)), want)
	}
}

// tryLRU fills a cache to its limit and then by one more, which must push out
// the least recently used entry alone. Asking whether one is kept is a use.
func tryLRU(t *testing.T, limit int, add func(n int), kept func(n int) bool) {
	t.Helper()
	for n := range limit {
		add(n)
	}
	if !kept(0) {
		t.Fatal("the first is forgotten at the limit")
	}
	if add(limit); kept(1) || !kept(0) || !kept(limit) {
		t.Error("it was not the least recently used alone that went")
	}
}

func TestLeastRecentlyUsedResultGoes(t *testing.T) {
	if size := stubRig(t, Options{}, nil).Client.options.CacheSize; size != 16384 {
		t.Errorf("the default is %d", size)
	}
	r := stubRig(t, Options{CacheSize: 3, Clock: clock.NewFake()}, answering(either))
	add := func(pairs ...string) func(int) { return func(n int) { r.find(forDNN(n, pairs...)) } }
	kept := func(pairs ...string) func(int) bool {
		return func(n int) bool { return r.Client.Cached(forDNN(n, pairs...)) != nil }
	}
	tryLRU(t, 3, add(), kept())
	other := []string{sbi.HeaderNRFURI, `nnrf-disc: "http://other"`}
	if tryLRU(t, 512, add(other...), kept(other...)); !kept()(0) || !kept()(2) || !kept()(3) {
		t.Error("another NRF's results pushed out the configured NRF's")
	}
}

func TestValidityIsCutToADay(t *testing.T) {
	const day = 24 * 60 * 60
	for stated, seconds := range map[int]time.Duration{day - 1: day - 1, day: day, day + 1: day} {
		fake := clock.NewFake()
		r := stubRig(t, Options{Clock: fake}, answering(strings.Replace(either, ":60,", fmt.Sprintf(":%d,", stated), 1)))
		r.find(forUDM())
		if fake.Advance(seconds*time.Second - time.Millisecond); r.Client.Cached(forUDM()) == nil {
			t.Errorf("%d s: it expired early", stated)
		}
		if fake.Advance(time.Millisecond); r.Client.Cached(forUDM()) != nil {
			t.Errorf("%d s: it did not expire", stated)
		}
	}
}

// briefProfiles returns n profiles with one address each, and IDs from first on.
func briefProfiles(first, n int) []string {
	var profiles []string
	for i := first; i < first+n; i++ {
		profiles = append(profiles, fmt.Sprintf(`{"nfInstanceId":%q,"fqdn":"udm%d"}`, id(i), i))
	}
	return profiles
}

// withAddresses returns a profile whose one service has n addresses.
func withAddresses(instance, n int) string {
	var endpoints []string
	for port := 1; port <= n; port++ {
		endpoints = append(endpoints, fmt.Sprintf(`{"port":%d}`, port))
	}
	return strings.Replace(udm(instance, ""), `"scheme"`, `"ipEndPoints":[`+strings.Join(endpoints, ",")+`],"scheme"`, 1)
}

func TestLimitsOfOneResultAreExact(t *testing.T) {
	expect := func(want int, q routing.Query, profiles ...string) {
		t.Helper()
		if got := strings.Fields(stubRig(t, Options{}, answering(searchResult(profiles...))).find(q)); len(got) != want {
			t.Errorf("%d producers, want %d", len(got), want)
		}
	}
	for n, want := range map[int]int{7: 7, 8: 8, 9: 8} {
		expect(want, forUDM(), withAddresses(1, n))
	}
	for n, want := range map[int]int{1023: 1023, 1024: 1024, 1025: 1024} {
		expect(want, forUDM(), briefProfiles(0, n)...)
		expect(want, forUDM(), append(briefProfiles(2, n-8), withAddresses(1, 8))...)
	}
	const limit = 128 << 10
	for size, want := range map[int]int{limit - 1: 2, limit: 2, limit + 1: 1} {
		first := udm(1, "")
		padding := strings.Repeat("x", size-len(first)-len(udm(2, `,"nfInstanceName":""`)))
		second := udm(2, `,"nfInstanceName":"`+padding+`"`)
		expect(want, forUDM(sbi.HeaderNRFURI, `nnrf-disc: "http://other"`), first, second)
		expect(2, forUDM(), first, second)
	}
}

func TestNotificationsCannotGrowAResultBeyondItsLimit(t *testing.T) {
	r := stubRig(t, Options{}, answering(searchResult(briefProfiles(0, 1023)...)))
	r.find(forUDM())
	for n := 2000; n < 2003; n++ {
		r.notify(notificationPath+r.secret+"/UDM", "NF_REGISTERED", n, `,"nfProfile":`+briefProfiles(n, 1)[0])
	}
	if n := len(r.results.Values()[0].result.Load().profiles); n != 1024 {
		t.Errorf("the result has %d profiles", n)
	}
}

func TestLeastRecentlySeenProfileIsNotUsedInAnOutage(t *testing.T) {
	// This NRF answers only a query that says which profiles it wants.
	r := stubRig(t, Options{}, func(_ context.Context, req *sbi.Message) *sbi.Message {
		var first, n int
		if _, wanted, found := strings.Cut(req.Path, "profiles="); found {
			_, _ = fmt.Sscanf(wanted, "%d-%d", &first, &n)
			return ok(searchResult(briefProfiles(first, n)...))
		}
		return &sbi.Message{Status: http.StatusGatewayTimeout}
	})
	seen := 0
	for _, step := range []struct {
		total  int
		oldest string
	}{{4095, "http://udm0"}, {4096, "http://udm0"}, {4097, "504 NRF_NOT_REACHABLE"}} {
		for seen < step.total {
			n := min(1024, step.total-seen)
			r.find(forUDM("+profiles", fmt.Sprint(seen, "-", n)))
			seen += n
		}
		for n, want := range []string{step.oldest, "http://udm1"} {
			q := forDNN(seen)
			q.Scope.Instance = id(n)
			r.expectFound(q, want)
		}
	}
}

// macToken returns a good token for an SMS Router, whose subject is padded.
func macToken(subject string, size int) string {
	encode := base64.RawURLEncoding.EncodeToString
	claims := fmt.Sprintf(`{"iss":"nrf","sub":%q,"aud":"SMS_ROUTER","scope":"nrouter-smservice","exp":9e9}`, subject)
	// base64 cannot give every length, so both segments are varied.
	for spaces := 0; ; spaces++ {
		head := encode([]byte(`{"alg":"HS256"}` + strings.Repeat(" ", spaces)))
		const signature = 43
		room := max(size-len(head)-len("..")-signature, 0)
		text := head + "." + encode(fmt.Appendf(nil, "%-*s", base64.RawURLEncoding.DecodedLen(room), claims))
		mac, _ := jwt.SigningMethodHS256.Sign(text, macSecret)
		if token := text + "." + encode(mac); size == 0 || len(token) == size {
			return token
		}
	}
}

func macVerifier() *Verifier {
	return NewVerifier(VerifierOptions{Secret: macSecret, Algorithms: []string{"HS256"}, Remote: true})
}

func TestTokenLengthLimitIsExact(t *testing.T) {
	for size, good := range map[int]bool{8191: true, 8192: true, 8193: false} {
		token := macToken("s", size)
		if status := statusOf(macVerifier(), delegated(1), "Bearer "+token); status != map[bool]int{true: 200, false: 401}[good] {
			t.Errorf("checked, %d bytes get %d", size, status)
		}
		got := stubRig(t, Options{}, answering(`{"access_token":"`+token+`"}`)).get(delegated(1))
		if want := map[bool]string{true: "Bearer " + token, false: "502 NF_DISCOVERY_ERROR"}[good]; got != want {
			t.Errorf("obtained, %d bytes give %.30s", size, got)
		}
	}
}

func TestLimitOfTheHeadersForATokenIsExact(t *testing.T) {
	r := stubRig(t, Options{}, answering(either))
	for size, want := range map[int]string{8191: "Bearer t", 8192: "Bearer t", 8193: "400 MISSING_ACCESS_TOKEN_INFO"} {
		if got := r.get(delegated(1, sbi.HeaderClientCredentials, strings.Repeat("x", size-len("nrouter-smservice")))); got != want {
			t.Errorf("%d bytes give %s", size, got)
		}
	}
}

func TestLeastRecentlyUsedTokenGoes(t *testing.T) {
	t.Run("verified", func(t *testing.T) {
		v, a := macVerifier(), delegated(1)
		token := func(n int) string { return macToken(strconv.Itoa(n), 0) }
		tryLRU(t, 8192, func(n int) { statusOf(v, a, "Bearer "+token(n)) }, func(n int) bool {
			_, kept := v.verified.Get(token(n))
			return kept
		})
		if status := statusOf(v, a, "Bearer "+token(1)); status != 200 {
			t.Errorf("the token that was forgotten gets %d", status)
		}
	})
	t.Run("obtained", func(t *testing.T) {
		r := stubRig(t, Options{Clock: clock.NewFake()}, answering(`{"access_token":"t"}`))
		tryLRU(t, 4096, func(n int) { r.get(fromAddress(n)) }, func(n int) bool {
			_, ready := r.Cached(fromAddress(n))
			return ready
		})
	})
}

func TestValidityIsShorterWhereNotificationsCannotBeTrusted(t *testing.T) {
	for core, limit := range map[compat.Core]time.Duration{compat.Free5GC: 10 * time.Second, compat.OAI: 100 * time.Second} {
		fake := clock.NewFake()
		r := stubRig(t, Options{Clock: fake, Departures: compat.For(core)}, answering(strings.Replace(either, ":60,", ":100000,", 1)))
		r.find(forUDM())
		fake.Advance(limit - time.Millisecond)
		before := r.Client.Cached(forUDM())
		if fake.Advance(time.Millisecond); before == nil || r.Client.Cached(forUDM()) != nil {
			t.Errorf("with %s it does not last %v", core, limit)
		}
	}
}
