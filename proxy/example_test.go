package proxy_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/http/httptest"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy"
	"github.com/sbiproxy/sbiproxy/routing"
)

// A program can be an SCP of its own. This one knows a UDM, and selects it for
// a request that names no producer.
func Example() {
	udm := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Println("the UDM gets", r.Method, r.URL.Path, "via", r.Header.Get("Via"))
		w.WriteHeader(http.StatusNoContent)
	}))
	udm.Config.Protocols = new(http.Protocols)
	udm.Config.Protocols.SetUnencryptedHTTP2(true)
	udm.Start()
	defer udm.Close()

	settings := proxy.DefaultSettings()
	settings.FQDN = "scp1.example.net"
	settings.Routing.Instances = []routing.Spec{{
		ID:       sbi.ProducerID{Instance: "5a7c1f0e-0000-4000-8000-000000000001"},
		NFType:   sbi.NFTypeUDM,
		Root:     sbi.APIRoot{Scheme: "http", Authority: udm.Listener.Addr().String()},
		Capacity: 100,
	}}
	scp := proxy.New(proxy.Options{CheckInstances: true}, settings)
	defer scp.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Print(err)
		return
	}
	go func() { _ = scp.Serve(listener) }()

	resp, err := http.Get("http://" + listener.Addr().String() + "/nudm-sdm/v2/imsi-001010000000001/sms-data")
	if err != nil {
		log.Print(err)
		return
	}
	resp.Body.Close()
	fmt.Println("the consumer gets", resp.StatusCode, "from", resp.Header.Get("3gpp-Sbi-Producer-Id"))

	if err := scp.Shutdown(context.Background()); err != nil {
		log.Print(err)
	}
	// Output:
	// the UDM gets GET /nudm-sdm/v2/imsi-001010000000001/sms-data via 2.0 SCP-scp1.example.net
	// the consumer gets 204 from nfinst=5a7c1f0e-0000-4000-8000-000000000001
}
