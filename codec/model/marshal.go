package model

import "encoding/json"

// appendJSON appends what json.Marshal returns. The bodies that every short message
// has are written without reflection, to the same text.
func appendJSON(b []byte, v any) ([]byte, error) {
	switch v := v.(type) {
	case *SmsData:
		if v != nil {
			return append(appendRef(append(b, `{"smsPayload":`...), v.SmsPayload), '}'), nil
		}
	case *SmsRecordDeliveryData:
		if v != nil {
			b = appendString(b, `{"smsRecordId":`, v.SmsRecordID)
			return append(appendString(b, `,"deliveryStatus":`, v.DeliveryStatus), '}'), nil
		}
	case *N1N2MessageTransferReqData:
		if v != nil && v.onlyCarriesN1() {
			return v.appendN1(b), nil
		}
	}
	text, err := json.Marshal(v)
	return append(b, text...), err
}

// onlyCarriesN1 reports whether appendN1 writes all that is set.
func (d *N1N2MessageTransferReqData) onlyCarriesN1() bool {
	rest := *d
	rest.N1MessageContainer, rest.LastMsgIndication, rest.N1N2FailureTxfNotifURI = nil, false, ""
	return rest == N1N2MessageTransferReqData{} && d.N1MessageContainer != nil && d.N1MessageContainer.NfID == ""
}

func (d *N1N2MessageTransferReqData) appendN1(b []byte) []byte {
	b = appendString(b, `{"n1MessageContainer":{"n1MessageClass":`, d.N1MessageContainer.N1MessageClass)
	b = append(appendRef(append(b, `,"n1MessageContent":`...), d.N1MessageContainer.N1MessageContent), '}')
	if d.LastMsgIndication {
		b = append(b, `,"lastMsgIndication":true`...)
	}
	if d.N1N2FailureTxfNotifURI != "" {
		b = appendString(b, `,"n1n2FailureTxfNotifURI":`, string(d.N1N2FailureTxfNotifURI))
	}
	return append(b, '}')
}

func appendRef(b []byte, ref RefToBinaryData) []byte {
	return append(appendString(b, `{"contentId":`, ref.ContentID), '}')
}

// appendString appends what comes before a string, and then the string in JSON.
func appendString(b []byte, before, s string) []byte {
	b = append(b, before...)
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			escaped, _ := json.Marshal(s) // any string can be written
			return append(b, escaped...)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}
