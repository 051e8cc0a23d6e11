package free5gc

import (
	"errors"
	"net/http"
	"path"
	"strings"
	"testing"

	"github.com/free5gc/openapi"
	"github.com/free5gc/openapi/mediatype/multipart"
	"github.com/free5gc/openapi/models"
	"github.com/free5gc/openapi/nef/SMContext"
	"github.com/free5gc/openapi/nef/SMService"
	"github.com/free5gc/openapi/smf/NIDD"
)

const device, token = "meter@example.net", "0123456789abcdef0123456789abcdef"

// notification is what an application reads of those of TS 29.122.
type notification struct {
	ExternalID string
	Data, SMS  []byte
}

// startNEF returns a node with an embedded NEF, and its application's
// configuration for the device and notifications.
func startNEF(t *testing.T, sets string) (n *node, configuration string, notified inbox[notification]) {
	app := startServer(t)
	notified = accept[notification](app, "POST /notify", http.StatusNoContent, nil)
	n = startNode(t, "compat: [free5gc]\nnef: {applications: [{id: app, token: "+token+", devices: ['extid-*'], smsNumber: '7001', smsDestination: '"+app.URL+"/notify'}]}\n"+
		"sets:\n"+set("NEF", 1, nil)+sets)
	return n, post(t, n.nef+"/3gpp-nidd/v1/app/configurations", `{"externalId":"`+device+`","notificationDestination":"`+app.URL+`/notify"}`), notified
}

func downlinkBody(data string) *models.DeliverRequestBody {
	ref, part := attach(data)
	return &models.DeliverRequestBody{JsonData: &models.Smf_NIDD_DeliverReqData{MtData: ref}, BinaryMtData: part}
}

func TestNEFServesTheSMContextClient(t *testing.T) {
	t.Parallel()
	smf := startServer(t)
	delivered := accept[models.DeliverRequestBody](smf, "POST /nsmf-nidd/v1/pdu-sessions/1/deliver", http.StatusNoContent, nil)
	released := accept[models.Nef_SMContext_SmContextStatusNotification](smf, "POST /status", http.StatusNoContent, nil)
	n, configuration, notified := startNEF(t, "")
	config := SMContext.NewConfiguration()
	config.SetBasePath(n.sbi)
	client := SMContext.NewAPIClient(config)
	create := func() string {
		created, err := client.SMContextsCollectionCollectionApi.Create(t.Context(), &SMContext.CreateRequest{RequestBody: &models.Nef_SMContext_SmContextCreateData{
			Supi: supi, PduSessionId: 5, Dnn: "iot", Snssai: &models.Snssai{Sst: 1, Sd: "010203"}, NefId: id(1),
			DlNiddEndPoint: smf.URL + "/nsmf-nidd/v1/pdu-sessions/1", NotificationUri: smf.URL + "/status",
			NiddInfo: &models.Nef_SMContext_NiddInformation{Gpsi: "extid-" + device},
		}})
		check(t, err)
		equal(t, "the created session", created.Nef_SMContext_SmContextCreatedData.PduSessionId, 5)
		return path.Base(created.Location)
	}
	context, document := create(), client.IndividualSMContextDocumentApi

	_, err := document.Update(t.Context(), &SMContext.UpdateRequest{SmContextId: &context, RequestBody: &models.Nef_SMContext_SmContextUpdateData{
		SmContextConfig: &models.Nef_SMContext_SmContextConfiguration{
			SmalDataRateControl: &models.Nef_SMContext_SmallDataRateControl{TimeUnit: "DAY", MaxPacketRateUl: 10},
		},
	}})
	check(t, err)

	// The generated Deliver has the SMF's body, "mtData", in place of the NEF's.
	ref, part := attach("reading")
	check(t, call(t, http.MethodPost, n.sbi+"/nnef-smcontext/v1/sm-contexts/"+context+"/deliver", "multipart/related",
		&uplinkBody{&models.Nef_SMContext_DeliverReqData{Data: ref}, part}, nil))
	equal(t, "the uplink packet", string(notified.next(t).Data), "reading")

	post(t, configuration+"/downlink-data-deliveries", `{"externalId":"`+device+`","data":"AAH/"}`)
	packet := delivered.next(t)
	equal(t, "the downlink packet", content(t, packet.JsonData.MtData, packet.BinaryMtData), "\x00\x01\xff")

	release := &SMContext.DeleteRequest{SmContextId: &context, RequestBody: &models.Nef_SMContext_SmContextReleaseData{Cause: "PDU_SESSION_RELEASED"}}
	deleted, err := document.Delete(t.Context(), release)
	check(t, err)
	equal(t, "the packets left", deleted.Nef_SMContext_SmContextReleasedData.SmallDataRateStatus.RemainPacketsUl, 9)
	_, err = document.Delete(t.Context(), release)
	refusal, _ := errors.AsType[openapi.GenericOpenAPIError](err)
	if model, ok := refusal.ErrorModel.(SMContext.DeleteError); !ok || model.ProblemDetails.Cause != "CONTEXT_NOT_FOUND" {
		t.Errorf("a second release gave %v %s", err, refusal.RawBody)
	}

	context = create()
	post(t, n.admin+"/api/nef/contexts/"+context+"/release", "")
	status := released.next(t)
	equal(t, "the status", status.Status, "RELEASED")
	equal(t, "the released context", path.Base(status.SmContextId), context)
}

func TestNEFServesTheSMServiceClient(t *testing.T) {
	t.Parallel()
	udm := startServer(t)
	udm.routes.HandleFunc("GET /nudm-sdm/v2/{ueId}/id-translation-result", func(w http.ResponseWriter, _ *http.Request) {
		write(w, http.StatusOK, models.Udm_SDM_IdTranslationResult{Supi: supi, Gpsi: "extid-" + device})
	})
	udm.routes.HandleFunc("POST /nudm-niddau/v1/{ueId}/authorize", func(w http.ResponseWriter, _ *http.Request) {
		write(w, http.StatusOK, models.Udm_NIDDAU_AuthorizationData{AuthorizationData: []models.Udm_NIDDAU_UserIdentifier{{Supi: supi}}})
	})
	n, _, notified := startNEF(t, set("UDM", 2, udm))
	config := SMService.NewConfiguration()
	config.SetBasePath(n.sbi)
	answer, err := SMService.NewAPIClient(config).SendMOSMSMessageAndTheDeliveryReportApi.SendSMS(t.Context(),
		&SMService.SendSMSRequest{Supi: new(supi), RequestBody: smsBody(rpSubmit)})
	check(t, err)
	if report := content(t, answer.SendSMSResponse200.JsonData.SmsPayload, answer.SendSMSResponse200.BinaryPayload); !strings.HasPrefix(report, rpAckToPhone) {
		t.Errorf("the report is %x", report)
	}
	equal(t, "the application's TPDU", string(notified.next(t).SMS), rpSubmit[8:])
}

func TestSMFServesTheNIDDClient(t *testing.T) {
	t.Parallel()
	amf, n1n2 := startAMF(t)
	nef := startServer(t)
	creations := accept[models.Nef_SMContext_SmContextCreateData](nef, "POST /nnef-smcontext/v1/sm-contexts", http.StatusCreated,
		models.Nef_SMContext_SmContextCreatedData{Supi: supi, PduSessionId: 5, Dnn: "iot", Snssai: &models.Snssai{Sst: 1}, NefId: id(2)})
	uplinks := accept[uplinkBody](nef, "POST /nnef-smcontext/v1/sm-contexts/1/deliver", http.StatusNoContent, nil)
	n := startNode(t, "compat: [free5gc]\nsets:\n"+set("SMF", 1, nil)+set("NEF", 2, nef)+set("AMF", 3, amf))
	session := post(t, n.admin+"/api/smf/sessions", `{"supi":"`+supi+`","pduSessionId":5,"gpsi":"`+gpsi+`","dnn":"iot","snssai":{"sst":1}}`)
	created := creations.next(t)
	equal(t, "the device", created.NiddInfo.Gpsi, gpsi)

	post(t, n.admin+session+"/uplink", "reading")
	uplink := uplinks.next(t)
	equal(t, "the uplink packet", content(t, uplink.JSON.Data, uplink.Data), "reading")

	config := NIDD.NewConfiguration()
	config.SetBasePath(n.sbi)
	deliver := func(ref string) error {
		_, err := NIDD.NewAPIClient(config).IndividualPDUSessionApi.Deliver(t.Context(), &NIDD.DeliverRequest{PduSessionRef: &ref, RequestBody: downlinkBody("command")})
		return err
	}
	check(t, deliver(path.Base(created.DlNiddEndPoint)))
	// free5GC puts the first NAS part in the field of the N1 message.
	transfer := n1n2.next(t)
	equal(t, "the downlink packet", content(t, transfer.JsonData.MtData, transfer.BinaryDataN1Message), "command")
	equal(t, "the session", transfer.JsonData.PduSessionId, 5)
	refusal, _ := errors.AsType[openapi.GenericOpenAPIError](deliver("unknown"))
	if model, ok := refusal.ErrorModel.(NIDD.DeliverError); !ok || model.ProblemDetails.Status != http.StatusNotFound {
		t.Errorf("an unknown session gave %v %s", refusal, refusal.RawBody)
	}
}

// uplinkBody is the body of Nnef_SMContext_Delivery, of which free5GC has only the JSON part.
type uplinkBody struct {
	JSON *models.Nef_SMContext_DeliverReqData `multipart:"contentType:application/json"`
	Data *multipart.RelatedContent            `multipart:"contentType:application/octet-stream"`
}
