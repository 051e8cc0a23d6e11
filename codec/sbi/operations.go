package sbi

// NF types (TS 29.510 6.1.6.3.3) that sbiproxy embeds or calls.
const (
	NFTypeAMF       = "AMF"
	NFTypeIPSMGW    = "IP_SM_GW"
	NFTypeNEF       = "NEF"
	NFTypeNRF       = "NRF"
	NFTypeSCP       = "SCP"
	NFTypeSMF       = "SMF"
	NFTypeSMSF      = "SMSF"
	NFTypeSMSIWMSC  = "SMS_IWMSC"
	NFTypeSMSRouter = "SMS_ROUTER"
	NFTypeUDM       = "UDM"
)

// API is one service whose messages sbiproxy reads.
type API struct {
	// Name is the first path segment, and the base OAuth2 scope.
	Name string
	// Version is the second path segment; FullVersion is that of the OpenAPI file.
	Version, FullVersion string
	NFType               string
}

// The APIs whose messages sbiproxy reads. All others are relayed unread.
var (
	APISMSF         = &API{"nsmsf-sms", "v2", "2.4.0", NFTypeSMSF}
	APIRouter       = &API{"nrouter-smservice", "v1", "1.2.0", NFTypeSMSRouter}
	APIIPSMGW       = &API{"nipsmgw-smservice", "v1", "1.2.0", NFTypeIPSMGW}
	APINEFContext   = &API{"nnef-smcontext", "v1", "1.3.0", NFTypeNEF}
	APINEFSMService = &API{"nnef-smservice", "v1", "1.2.0", NFTypeNEF}
	APIIWMSC        = &API{"niwmsc-smservice", "v1", "1.2.0", NFTypeSMSIWMSC}
	APISMFNIDD      = &API{"nsmf-nidd", "v1", "1.3.0", NFTypeSMF}
)

// BodyKind says what a request of an operation carries.
type BodyKind uint8

// The kinds of request body.
const (
	BodyNone BodyKind = iota
	BodyJSON
	BodyJSONPatch
	// BodyUplinkSMS is multipart: SmsRecordData and a CP message.
	BodyUplinkSMS
	// BodySMS is multipart: SmsData and a CP or RP message.
	BodySMS
	// BodyUplinkData is multipart: "data" names the packet.
	BodyUplinkData
	// BodyDownlinkData is multipart: "mtData" names the packet.
	BodyDownlinkData
)

// Effect says what an operation does to the context that its key names.
type Effect uint8

// The effects of an operation.
const (
	// UsesContext needs a context, so only the instance that has it can answer.
	UsesContext Effect = iota
	CreatesContext
	DeletesContext
	// NoContext can be answered by any instance.
	NoContext
)

// Operation is one row of the table that drives classification, authorisation,
// metrics and the embedded NFs' routes. Rows are compared by pointer and never
// changed.
type Operation struct {
	API *API
	// Name is unique within the API. Metrics and priority rules use it.
	Name   string
	Method string
	// The path is /API/version/Collection[/{KeyName}[/Action]].
	Collection, KeyName, Action string
	// Scope is the OAuth2 scope needed besides the API's name, if any.
	Scope  string
	Body   BodyKind
	Effect Effect
	// Repeatable is set where sending twice does no more than sending once.
	Repeatable bool
	// AwaitsPhone is set where the answer waits for a phone's delivery report.
	AwaitsPhone bool
}

// The operations of TS 29.540, 29.541, 29.542, 29.577 and 29.579.
var (
	OpActivate = &Operation{API: APISMSF, Name: "activate", Method: "PUT",
		Collection: "ue-contexts", KeyName: "supi", Body: BodyJSON, Effect: CreatesContext, Repeatable: true}
	OpUpdateSMSContext = &Operation{API: APISMSF, Name: "update", Method: "PATCH",
		Collection: "ue-contexts", KeyName: "supi", Body: BodyJSONPatch}
	OpDeactivate = &Operation{API: APISMSF, Name: "deactivate", Method: "DELETE",
		Collection: "ue-contexts", KeyName: "supi", Effect: DeletesContext, Repeatable: true}
	OpUplinkSMS = &Operation{API: APISMSF, Name: "sendsms", Method: "POST",
		Collection: "ue-contexts", KeyName: "supi", Action: "sendsms", Body: BodyUplinkSMS}
	OpSendMTSMS = &Operation{API: APISMSF, Name: "send-mt-sms", Method: "POST",
		Collection: "ue-contexts", KeyName: "supi", Action: "send-mt-sms", Body: BodySMS, AwaitsPhone: true}

	OpRouterRoutingInfo = routingInfoOf(APIRouter)
	OpRouterSendSMS     = forwardSMSOf(APIRouter)
	OpIPSMGWRoutingInfo = routingInfoOf(APIIPSMGW)
	OpIPSMGWSendSMS     = forwardSMSOf(APIIPSMGW)

	OpIWMSCSendSMS = &Operation{API: APIIWMSC, Name: "sendsms", Method: "POST",
		Collection: "mo-sm-infos", KeyName: "supi", Action: "sendsms", Body: BodySMS, Effect: NoContext}

	OpCreateSMContext = &Operation{API: APINEFContext, Name: "create", Method: "POST",
		Collection: "sm-contexts", Body: BodyJSON, Effect: CreatesContext}
	OpUpdateSMContext = &Operation{API: APINEFContext, Name: "update", Method: "POST",
		Collection: "sm-contexts", KeyName: "smContextId", Action: "update", Body: BodyJSON}
	OpReleaseSMContext = &Operation{API: APINEFContext, Name: "release", Method: "POST",
		Collection: "sm-contexts", KeyName: "smContextId", Action: "release", Body: BodyJSON, Effect: DeletesContext}
	OpDeliverUplink = &Operation{API: APINEFContext, Name: "deliver", Method: "POST",
		Collection: "sm-contexts", KeyName: "smContextId", Action: "deliver", Body: BodyUplinkData}
	OpNEFSendSMS = &Operation{API: APINEFSMService, Name: "sendsms", Method: "POST",
		Collection: "sm-contexts", KeyName: "supi", Action: "sendsms", Body: BodySMS, Effect: NoContext}

	OpDeliverDownlink = &Operation{API: APISMFNIDD, Name: "deliver", Method: "POST",
		Collection: "pdu-sessions", KeyName: "pduSessionRef", Action: "deliver", Body: BodyDownlinkData}
)

var apis = []*API{APISMSF, APIRouter, APIIPSMGW, APINEFContext, APINEFSMService, APISMFNIDD, APIIWMSC}

var operations = []*Operation{
	OpUplinkSMS, OpSendMTSMS, OpActivate, OpUpdateSMSContext, OpDeactivate,
	OpRouterSendSMS, OpRouterRoutingInfo, OpIPSMGWSendSMS, OpIPSMGWRoutingInfo,
	OpDeliverUplink, OpCreateSMContext, OpUpdateSMContext, OpReleaseSMContext,
	OpNEFSendSMS, OpDeliverDownlink, OpIWMSCSendSMS,
}

func routingInfoOf(api *API) *Operation {
	return &Operation{API: api, Name: "routing-info", Method: "PUT", Collection: "mt-sm-infos", KeyName: "gpsi",
		Scope: api.Name + ":mtsminfos:write", Body: BodyJSON, Effect: CreatesContext, Repeatable: true}
}

func forwardSMSOf(api *API) *Operation {
	return &Operation{API: api, Name: "sendsms", Method: "POST", Collection: "mt-sm-infos", KeyName: "gpsi",
		Action: "sendsms", Scope: api.Name + ":sendsms:invoke", Body: BodySMS, AwaitsPhone: true}
}

// Operations returns the rows of the table.
func Operations() []*Operation { return append([]*Operation(nil), operations...) }

// APIsOf returns the APIs in the table that an NF type serves.
func APIsOf(nfType string) []*API {
	var served []*API
	for _, api := range apis {
		if api.NFType == nfType {
			served = append(served, api)
		}
	}
	return served
}
