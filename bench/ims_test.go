package bench

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// startIMSTexting embeds the IP-SM-GW and the service centre, among phones in the lab's IMS.
func startIMSTexting(b *testing.B, location, settings string) *texting {
	x := &texting{Node: testnode.New(b), lab: lab.New(lab.Options{}), free: make(chan *lab.Phone, *centrePhones)}
	b.Cleanup(x.lab.Close)
	ims, err := x.lab.ListenIMS()
	if err != nil {
		b.Fatal(err)
	}
	// The reservation holds the UDP port of 127.0.0.1.
	listen := strings.Replace(testnode.FreeAddress(b), "127.0.0.1", "127.0.0.2", 1)
	x.Wrapper = proxyCore.wrapper()
	x.Configure(fmt.Sprintf("%s\ninspect: enforce\npprof: true\nstore: %q\nembed: [IP_SM_GW, SMS_IWMSC]\nims: {listen: %q, nextHop: %q}\n",
		settings, location, listen, ims.Address()))
	x.Start()
	ims.Connect(listen)
	inParallel(b, *centrePhones, 2**centrePhones, func(i int) error {
		phone := x.lab.AddPhone(lab.Numbered(i + 1))
		if i < *centrePhones {
			x.free <- phone
		}
		return ims.Register(b.Context(), phone)
	})
	return x
}

// BenchmarkIMS times whole messages from phone to phone through the embedded service
// centre: over IMS, in turn with the same over the SMSF.
func BenchmarkIMS(b *testing.B) {
	for _, location := range []string{"memory", "folder"} {
		b.Run(location, func(b *testing.B) {
			const noShedding = "overload: {maxLag: 0s}" // a closed loop keeps the cores full
			needLinux(b)
			pinSelf(b)
			nas, ims := startTexting(b, "", location, noShedding, false), startIMSTexting(b, location, noShedding)
			text := lab.Draft{Text: "meter 0042"}
			runs := []*run{{name: "SMSF", x: nas, one: nas.phoneToPhone(b, text)}, {name: "IMS", x: ims, one: ims.phoneToPhone(b, text)}}
			if *centreProfile != "" {
				ims.profile(b, func() { runs[1].round(b, centreMessages/3) })
				return
			}
			alternate(b, runs, "x-SMSF", runs[0])
		})
	}
}
