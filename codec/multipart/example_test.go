package multipart_test

import (
	"fmt"
	"log"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
)

// The JSON part of an SBI body names each binary part by its Content-ID.
func Example() {
	contentType, body := multipart.Write([]byte(`{"smsPayload":{"contentId":"sms"}}`),
		multipart.Binary{ContentType: "application/vnd.3gpp.sms", ContentID: "sms", Data: []byte{0x09, 0x04}})

	var related multipart.Related
	if err := related.Parse(contentType, body); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", related.Root().Body)
	if part, ok := related.Find([]byte("sms")); ok {
		fmt.Printf("%s: %x\n", part.ContentType, part.Body)
	}
	// Output:
	// {"smsPayload":{"contentId":"sms"}}
	// application/vnd.3gpp.sms: 0904
}
