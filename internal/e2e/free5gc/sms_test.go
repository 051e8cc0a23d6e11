package free5gc

import (
	"net/http"
	"strings"
	"testing"

	"github.com/free5gc/openapi/mediatype/multipart"
	"github.com/free5gc/openapi/models"
)

// RP messages with reference 7 (TS 24.011 7.3). Both carry "hello": one from
// +15550100002, and one to the number 7001.
const (
	rpDeliver = "\x01\x07\x03\x91\x51\x55\x00\x18" + "\x04\x0b\x91\x51\x55\x10\x00\x00\xf2\x00\x00\x62\x10\x10\x00\x00\x00\x00\x05\xe8\x32\x9b\xfd\x06"
	rpSubmit  = "\x00\x07\x00\x03\x91\x51\x55\x0e" + "\x01\x00\x04\x81\x07\x10\x00\x00\x05\xe8\x32\x9b\xfd\x06"
	// Each is the start of an RP-ACK.
	rpAckFromPhone, rpAckToPhone = "\x02\x07", "\x03\x07"
)

func smsBody(pdu string) *models.SendSMSRequestBody {
	ref, part := attach(pdu)
	return &models.SendSMSRequestBody{JsonData: &models.Ipsmgw_SMServ_SmsData{SmsPayload: ref}, BinaryPayload: part}
}

// smsCore is a node whose SMSF has one phone.
type smsCore struct {
	*node
	n1n2      inbox[models.N1N2MessageTransferRequestBody]
	submitted inbox[models.SendSMSRequestBody]
}

// startSMSCore takes further settings, which end in "sets:" and any further sets.
func startSMSCore(t *testing.T, settings string) smsCore {
	amf, n1n2 := startAMF(t)
	centre := startServer(t)
	ref, part := attach(rpAckToPhone)
	submitted := accept[models.SendSMSRequestBody](centre, "POST /niwmsc-smservice/v1/mo-sm-infos/"+supi+"/sendsms", http.StatusOK,
		&models.SendSMSResponse200{JsonData: &models.Ipsmgw_SMServ_SmsDeliveryData{SmsPayload: ref}, BinaryPayload: part})
	n := startNode(t, settings+set("SMSF", 1, nil)+set("AMF", 2, amf)+set("SMS_IWMSC", 3, centre))
	check(t, call(t, http.MethodPut, n.sbi+"/nsmsf-sms/v2/ue-contexts/"+supi, "application/json",
		map[string]string{"supi": supi, "gpsi": gpsi, "amfId": id(2), "accessType": "3GPP_ACCESS"}, nil))
	return smsCore{n, n1n2, submitted}
}

// uplink sends a CP message from the phone. free5GC has no model of SmsRecordData.
func (c smsCore) uplink(t *testing.T, cp string) {
	t.Helper()
	type record struct {
		ID      string                  `json:"smsRecordId"`
		Payload *models.RefToBinaryData `json:"smsPayload"`
	}
	ref, part := attach(cp)
	check(t, call(t, http.MethodPost, c.sbi+"/nsmsf-sms/v2/ue-contexts/"+supi+"/sendsms", "multipart/related", &struct {
		JSON    *record                   `multipart:"contentType:application/json"`
		Payload *multipart.RelatedContent `multipart:"contentType:application/vnd.3gpp.sms"`
	}{&record{"1", ref}, part}, nil))
}

// downlink returns the next CP message for the phone.
func (c smsCore) downlink(t *testing.T) string {
	t.Helper()
	transfer := c.n1n2.next(t)
	equal(t, "the message class", transfer.JsonData.N1MessageContainer.N1MessageClass, "SMS")
	return content(t, transfer.JsonData.N1MessageContainer.N1MessageContent, transfer.BinaryDataN1Message)
}

// deliver posts an SMS to a path, plays the phone, and reads the report.
func (c smsCore) deliver(t *testing.T, path string) {
	t.Helper()
	var report models.SendSMSResponse200
	answered := make(chan error, 1)
	go func() {
		answered <- call(t, http.MethodPost, c.sbi+path, "multipart/related", smsBody(rpDeliver), &report)
	}()
	cpData := c.downlink(t)
	if !strings.HasSuffix(cpData, rpDeliver[2:]) {
		t.Fatalf("the phone got %x", cpData)
	}
	reply, reference := string([]byte{cpData[0] | 0x80}), cpData[4:5]
	c.uplink(t, reply+"\x04")
	c.uplink(t, reply+"\x01\x02\x02"+reference)
	check(t, <-answered)
	equal(t, "the report", content(t, report.JsonData.SmsPayload, report.BinaryPayload), rpAckFromPhone)
	equal(t, "the last CP-ACK", c.downlink(t), cpData[:1]+"\x04")
}

func TestSMSFDeliversAndItsReportIsRead(t *testing.T) {
	t.Parallel()
	startSMSCore(t, "compat: [free5gc]\nsets:\n").deliver(t, "/nsmsf-sms/v2/ue-contexts/"+supi+"/send-mt-sms")
}

func TestRouterAndIPSMGWDeliverAndTheirReportsAreRead(t *testing.T) {
	t.Parallel()
	c := startSMSCore(t, "compat: [free5gc]\nsets:\n"+set("SMS_ROUTER", 4, nil)+set("IP_SM_GW", 5, nil))
	for _, api := range []string{"/nrouter-smservice/v1", "/nipsmgw-smservice/v1"} {
		route := api + "/mt-sm-infos/" + gpsi
		check(t, call(t, http.MethodPut, c.sbi+route, "application/json", map[string]string{"smsfId": id(1), "supi": supi}, nil))
		c.deliver(t, route+"/sendsms")
	}
}

func TestSMSFSubmitsAndReadsTheReport(t *testing.T) {
	t.Parallel()
	c := startSMSCore(t, "compat: [free5gc]\nsets:\n")
	c.uplink(t, "\x09\x01"+string([]byte{byte(len(rpSubmit))})+rpSubmit)
	submitted := c.submitted.next(t)
	equal(t, "the submission", content(t, submitted.JsonData.SmsPayload, submitted.BinaryPayload), rpSubmit)
	equal(t, "the CP-ACK", c.downlink(t), "\x89\x04")
	equal(t, "the report", c.downlink(t), "\x89\x01\x02"+rpAckToPhone)
}

func TestSMSFRegistersAndSubscribesAtTheUDM(t *testing.T) {
	t.Parallel()
	udm := startServer(t)
	registered := accept[models.Udm_UECM_SmsfRegistration](udm, "PUT /nudm-uecm/v1/"+supi+"/registrations/smsf-3gpp-access", http.StatusNoContent, nil)
	subscribed := accept[models.Udm_SDM_SdmSubscription](udm, "POST /nudm-sdm/v2/"+supi+"/sdm-subscriptions", http.StatusCreated, models.Udm_SDM_SdmSubscription{SubscriptionId: "1"})
	udm.routes.HandleFunc("GET /nudm-sdm/v2/"+supi+"/sms-mng-data", func(w http.ResponseWriter, _ *http.Request) {
		write(w, http.StatusOK, models.Udm_SDM_SmsManagementSubscriptionData{MoSmsSubscribed: true, MtSmsSubscribed: true})
	})
	c := startSMSCore(t, "compat: [free5gc]\nsets:\n"+set("UDM", 4, udm))
	registration := registered.next(t)
	equal(t, "the SMSF's ID", registration.SmsfInstanceId, id(1))
	equal(t, "the SMSF's network", *registration.PlmnId, models.PlmnId{Mcc: "208", Mnc: "93"})
	if callback := subscribed.next(t).CallbackReference; !strings.HasPrefix(callback, c.sbi+"/") {
		t.Errorf("the callback is %s", callback)
	}
}

// This fails once free5GC reads the plain form, and the departure can then go.
func TestWithoutCompatMultipartIsUnreadable(t *testing.T) {
	t.Parallel()
	c := startSMSCore(t, "sets:\n")
	err := call(t, http.MethodPost, c.sbi+"/nsmsf-sms/v2/ue-contexts/"+supi+"/send-mt-sms", "multipart/related", smsBody(rpDeliver), nil)
	if err == nil {
		t.Fatal("the SMS was delivered")
	}
	if got := <-c.n1n2; got.err == nil || !strings.Contains(got.err.Error(), "invalid character '-'") {
		t.Errorf("the AMF read %+v", got)
	}
}
