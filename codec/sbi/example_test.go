package sbi_test

import (
	"context"
	"fmt"
	"log"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func ExampleClassify() {
	route := sbi.Classify("POST", "/nsmsf-sms/v2/ue-contexts/imsi-001010000000001/sendsms")
	fmt.Println(route.Service, route.Op.Name, route.Key)
	// Output: nsmsf-sms sendsms imsi-001010000000001
}

// A Handler always answers. An error is a response that holds ProblemDetails.
func ExampleHandlerFunc() {
	var smsf sbi.Handler = sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		supi := sbi.Classify(req.Method, req.Path).Key
		return sbi.Problemf(404, sbi.CauseContextNotFound, "%s is not activated", supi).Response()
	})

	req, err := sbi.NewRequest("DELETE", "http://127.0.0.1:8001/nsmsf-sms/v2/ue-contexts/imsi-001010000000001")
	if err != nil {
		log.Fatal(err)
	}
	problem := sbi.ProblemOf(smsf.ServeSBI(context.Background(), req))
	fmt.Println(problem.Status, problem.Cause, problem.Detail)
	// Output: 404 CONTEXT_NOT_FOUND imsi-001010000000001 is not activated
}
