package sms_test

import (
	"encoding/hex"
	"fmt"
	"log"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// A phone's message has three layers: CP, RP and the TPDU.
func Example() {
	pdu, _ := hex.DecodeString("09011b00010007915155999999f90f01010b915155000000f2000002c834")
	cp, err := sms.DecodeCP(pdu)
	if err != nil {
		log.Fatal(err)
	}
	rp, err := sms.DecodeRP(cp.RPDU)
	if err != nil {
		log.Fatal(err)
	}
	tpdu, err := rp.DecodeTPDU()
	if err != nil {
		log.Fatal(err)
	}
	if submit, ok := tpdu.(*sms.Submit); ok {
		text, _ := submit.UserData.Text()
		fmt.Printf("%q to %v\n", text, submit.Destination)
	}
	// Output: "Hi" to +15550000002
}

func ExampleSubmit_Encode() {
	to, err := sms.ParseAddress("+15550000002")
	if err != nil {
		log.Fatal(err)
	}
	segments, err := sms.SplitText("Hi", 0)
	if err != nil {
		log.Fatal(err)
	}
	submit := sms.Submit{Reference: 1, Destination: to, UserData: segments[0]}
	tpdu, err := submit.Encode()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%x\n", tpdu)
	// Output: 01010b915155000000f2000002c834
}

// A text outside the GSM alphabet is sent in UCS-2, 67 characters to a segment.
func ExampleSplitText() {
	text := strings.Repeat("Καλημέρα ", 10)
	segments, err := sms.SplitText(text, 7)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(segments), sms.JoinText(segments) == text)
	// Output: 2 true
}
