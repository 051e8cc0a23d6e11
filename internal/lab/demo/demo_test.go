package demo

import (
	"context"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/lab"
)

func TestStoryPlaysToItsEndAndLeavesNothing(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	var out strings.Builder
	if err := Run(t.Context(), &out); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	for _, hop := range []string{
		`AMF -> SMSF +activate +201`,
		`AMF -> SMSF +sendsms +CP-DATA/RP-DATA/SMS-SUBMIT +200`,
		`SMS_ROUTER -> SMSF +send-mt-sms +RP-DATA/SMS-DELIVER +200 RP-ACK`,
		`SMSF -> SMS_IWMSC +sendsms +RP-DATA/SMS-SUBMIT +200 RP-ACK`,
		`404 ABSENT_SUBSCRIBER_SM\n(.*\n)*.*ee-subscriptions +201`,
		`SMS_IWMSC -> app +webhook: message`,
		`-> main UDM .* 307\n(.*\n)*.*-> spare UDM .* 200`,
		`SMS-DELIVER +200, priority 1`,
		`SMF -> NEF +deliver +10 bytes +204`,
		`NEF -> SMF +deliver .* 504 UE_NOT_REACHABLE\n(.*\n)*.*NEF -> SMF +deliver .* 204`,
	} {
		if !regexp.MustCompile(hop).MatchString(out.String()) {
			t.Errorf("no hop matches %s in\n%s", hop, &out)
		}
	}
	if left, _ := os.ReadDir(temporary); len(left) > 0 {
		t.Errorf("%s was left behind", left[0].Name())
	}
}

func TestStoryStopsAtAStepThatGoesWrong(t *testing.T) {
	bar := step{"Alice is barred", func(s *story, ctx context.Context) (string, error) {
		return "", s.lab.UDM.Bar(ctx, s.lab.Alice, lab.Barring{Sending: true})
	}}
	var out strings.Builder
	err := run(t.Context(), &out, []step{steps[0], bar, steps[1], steps[2]})
	if err == nil || !strings.Contains(err.Error(), "step 3") || strings.Contains(out.String(), steps[2].title) {
		t.Errorf("got %v after\n%s", err, &out)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the step should fail at once: %v", err)
	}
}
