package logging

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"go.uber.org/zap"
)

const supi = "imsi-001010123456789"

func TestOutputIsJSONOffATerminal(t *testing.T) {
	var out strings.Builder
	log := New(&out, Options{Format: "auto"})
	log.Debug("hidden")
	log.Info("started", zap.Int("port", 7777))
	var entry struct {
		Time, Level, Msg string
		Port             int
	}
	if err := json.Unmarshal([]byte(out.String()), &entry); err != nil || entry.Time == "" || entry.Level != "info" || entry.Msg != "started" || entry.Port != 7777 {
		t.Errorf("logged %q: %v", out.String(), err)
	}
}

func TestSubscribersAreMaskedByDefault(t *testing.T) {
	for _, o := range []Options{{Format: "json"}, {Format: "text"}, {Subscribers: true}} {
		var out strings.Builder
		log := New(&out, o)
		log.Info("a", zap.String("subscriber", supi))
		log.With(zap.String("subscriber", supi)).Info("b")
		log.Info("c", zap.ByteString("subscriber", []byte(supi)))
		log.Info("d", zap.Error(errors.New("GET /ue-contexts/"+supi+"/sendsms failed")))
		whole, masked := strings.Count(out.String(), supi), strings.Count(out.String(), "imsi-***789")
		if o.Subscribers && whole != 4 || !o.Subscribers && (whole != 0 || masked != 3) {
			t.Errorf("with %+v:\n%s", o, out.String())
		}
	}
}

func TestMask(t *testing.T) {
	for id, want := range map[string]string{
		"": "", "msisdn-15550100001": "msisdn-***001", "msisdn-1234": "msisdn-***", "nai-ann@example.net": "nai-***", "ann-b@example.net": "***",
	} {
		if got := mask(id); got != want {
			t.Errorf("mask(%q) = %q, want %q", id, got, want)
		}
	}
}

func TestPeerTextCannotForgeALine(t *testing.T) {
	const forged = "x\n12:00:00 ERROR forged\r\x1b[2J\u009b\u2028\u202e"
	for _, format := range []string{"text", "json"} {
		var out strings.Builder
		New(&out, Options{Format: format}).Named(forged).With(zap.String("a", forged)).Info(forged, zap.Error(errors.New(forged)))
		forbidden := "\n\r\x1b"
		if format == "text" {
			forbidden += "\u009b\u2028\u202e"
		}
		if line, ended := strings.CutSuffix(out.String(), "\n"); !ended || strings.ContainsAny(line, forbidden) {
			t.Errorf("%s: logged %q", format, out.String())
		}
	}
}
