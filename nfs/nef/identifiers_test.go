package nef_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

func TestIdentifiersAreBounded(t *testing.T) {
	// padded fills a text up to n bytes, at its %s.
	padded := func(format string, n int) string { return fmt.Sprintf(format, strings.Repeat("x", n+2-len(format))) }
	creates := func(old, attribute, format string) func(bubble, int) bool {
		return func(b bubble, n int) bool {
			b.configure(meter)
			value := fmt.Sprintf("%q:%q", attribute, padded(format, n))
			creation := strings.Replace(b.creation(meterSUPI, 5, meterGPSI, ""), old, value+","+strings.TrimPrefix(old, `"dnn":"iot",`), 1)
			return b.create(creation).Status != 400
		}
	}
	configures := func(attribute string) func(bubble, int) bool {
		return func(b bubble, n int) bool {
			return b.call("POST", b.api+"/configurations", fmt.Sprintf(`{%q:%q,"notificationDestination":%q}`, attribute, padded("%s@a.b", n), b.app.URL)).Succeeded()
		}
	}
	testenv.TryBounds(t, func(t *testing.T, try func(bubble)) { inBubble(t, try) }, []testenv.Bound[bubble]{
		{What: "scsAsId", Most: 255, Takes: func(b bubble, n int) bool {
			return b.call("GET", strings.TrimSuffix(b.api, "app")+padded("%s", n)+"/configurations", "").Succeeded()
		}},
		{What: "externalId", Most: 500, Takes: configures("externalId")},
		{What: "externalGroupId", Most: 500, Takes: configures("externalGroupId")},
		{What: "dnn", Most: 255, Takes: creates(`"dnn":"iot",`, "dnn", "%s")},
		{What: "afId", Most: 512, Takes: creates(meterGPSI, "afId", "%s")},
		{What: "extGroupId", Most: 512, Takes: creates(meterGPSI, "extGroupId", "extgroupid-%s@a.b")},
		{What: "GPSIs of a subscriber", Most: 16, Takes: func(b bubble, n int) bool {
			b.configure(meter)
			b.core.Answer(toTranslate, nftest.JSON(200, `{"supi":"`+meterSUPI+`","additionalGpsis":[`+strings.Repeat(`"extid-a@b",`, n-1)+`"extid-m1@example.net"]}`))
			return b.create(b.creation(meterSUPI, 5, "", "")).Succeeded()
		}},
	})
}
