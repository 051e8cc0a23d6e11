package smpp_test

import (
	"fmt"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
)

func Example() {
	wire, _ := smpp.PDU{Command: smpp.SubmitSM, Sequence: 7, Body: &smpp.Message{
		Destination: smpp.Address{TON: 1, NPI: 1, Value: "15550100001"}, ShortMessage: []byte("hello"),
	}}.Append(nil)

	request, _ := smpp.Decode(wire)
	fmt.Printf("%v: %s\n", request.Command, request.Body.(*smpp.Message).ShortMessage)

	response := request.Response(smpp.StatusThrottled)
	fmt.Println(response.Command, response.Sequence, response.Status)
	// Output:
	// submit_sm: hello
	// submit_sm_resp 7 ESME_RTHROTTLED
}
