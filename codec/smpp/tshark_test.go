package smpp

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testshark"
)

// sample is a PDU of ours, and "field=value" for what Wireshark must read.
type sample struct {
	pdu  PDU
	want []string
}

func samples() []sample {
	from, to := Address{5, 0, "Bank"}, Address{1, 1, "15550100001"}
	when := time.Date(2026, 12, 31, 23, 58, 57, 0, time.UTC)
	receipt := Receipt{"4711", when, when.Add(2 * time.Minute), StateUndeliverable, 22}
	of := func(command Command, body Body, tlvs []TLV, want ...string) sample {
		return sample{PDU{command, 0, 77, body, tlvs}, append(want, fmt.Sprintf("command_id=0x%08x", uint32(command)), "sequence_number=77")}
	}
	all := []sample{
		{PDU{Command: GenericNack, Status: StatusInvalidCommandID, Sequence: 1}, []string{"command_status=0x00000003"}},
		{PDU{Command: SubmitSMResp, Status: StatusThrottled, Sequence: 1}, []string{"command_status=0x00000058", "command_length=16"}},
		of(SubmitSM, &Message{"VMA", from, to, 3, 0x41, 2, FormatTime(when), "000001020304000R", 1, 1, 8, 9, []byte{0, 'h'}},
			[]TLV{{TagSARMsgRefNum, []byte{1, 2}}, {TagSARTotalSegments, []byte{3}}, {TagSARSegmentSeqnum, []byte{2}}, {TagDestAddrSubunit, []byte{1}},
				{TagSourcePort, []byte{0, 5}}, {TagDestinationPort, []byte{0, 6}}, {TagMSMsgWaitFacilities, []byte{0x81}}},
			"service_type=VMA", "source_addr_ton=0x05", "source_addr_npi=0x00", "source_addr=Bank", "dest_addr_ton=0x01", "destination_addr=15550100001",
			"esm.submit.msg_mode=0x03", "protocol_id=0x41", "priority_flag=0x02", "schedule_delivery_time=Dec 31, 2026 23:58:57.000000000 UTC",
			"validity_period_r=93784.000000000", "regdel.receipt=0x01", "replace_if_present_flag=0x01", "data_coding=0x08", "sm_default_msg_id=9",
			"sm_length=2", "message=0068", "sar_msg_ref_num=258", "sar_total_segments=3", "sar_segment_seqnum=2", "dest_addr_subunit=0x01",
			"source_port=0x0005", "destination_port=0x0006", "msg_wait.type=0x01"),
		of(DeliverSM, &Message{Source: to, Destination: from, ESMClass: ESMReceipt, ShortMessage: receipt.Text()}, receipt.TLVs(),
			"esm.submit.msg_type=0x01", "receipted_message_id=4711", "message_state=5", "network_error.type=3", "network_error.code=0x0016",
			fmt.Sprintf("message=%x", "id:4711 sub:001 dlvrd:000 submit date:2612312358 done date:2701010000 stat:UNDELIV err:022 text:")),
		of(DataSM, &Data{"WAP", from, to, ESMReplyPath, 2, 4}, []TLV{{TagMessagePayload, []byte{1, 2}}, {TagQoSTimeToLive, []byte{0, 0, 1, 0}}},
			"service_type=WAP", "destination_addr=15550100001", "esm.submit.features=0x02", "regdel.receipt=0x02", "data_coding=0x04",
			"message_payload=0102", "qos_time_to_live=256"),
		of(QuerySM, &Query{"4711", from}, nil, "message_id=4711", "source_addr=Bank"),
		of(QuerySMResp, &QueryResult{"4711", FormatTime(when), StateExpired, 27}, nil,
			"message_id=4711", "final_date=Dec 31, 2026 23:58:57.000000000 UTC", "message_state=3", "error_code=27"),
		of(CancelSM, &Cancel{"VMA", "4711", from, to}, nil, "service_type=VMA", "message_id=4711", "source_addr=Bank", "destination_addr=15550100001"),
		of(ReplaceSM, &Replace{"4711", from, "", FormatTime(when), 1, 0, []byte("hi")}, nil,
			"message_id=4711", "source_addr=Bank", "validity_period=Dec 31, 2026 23:58:57.000000000 UTC", "regdel.receipt=0x01", "message=6869"),
		of(DeliverSMResp, &MessageResult{}, nil, "command_length=17"),
	}
	for _, command := range []Command{BindReceiver, BindTransmitter, BindTransceiver} {
		all = append(all,
			of(command, &Bind{"alerts", "secret", "VMS", Version34, Address{2, 1, "^70"}}, nil,
				"system_id=alerts", "password=secret", "system_type=VMS", "interface_version=52", "addr_ton=0x02", "addr_npi=0x01", "address_range=^70"),
			of(command|GenericNack, &BindResult{"sbiproxy"}, []TLV{{TagSCInterfaceVersion, []byte{Version34}}}, "system_id=sbiproxy", "SC_interface_version=52"))
	}
	for _, command := range []Command{SubmitSMResp, DataSMResp} {
		all = append(all, of(command, &MessageResult{"4711"}, nil, "message_id=4711"))
	}
	for _, command := range []Command{Unbind, UnbindResp, EnquireLink, EnquireLinkResp, CancelSMResp, ReplaceSMResp} {
		all = append(all, of(command, nil, nil, "command_length=16"))
	}
	return all
}

func TestWiresharkReadsWhatWeEncode(t *testing.T) {
	const malformed = "_ws.malformed"
	all := samples()
	args := []string{"-T", "json", "-e", malformed}
	var pdus [][]byte
	for _, s := range all {
		pdus = append(pdus, must(s.pdu.Append(nil)))
		for _, want := range s.want {
			if field, _, _ := strings.Cut("smpp."+want, "="); !slices.Contains(args, field) {
				args = append(args, "-e", field)
			}
		}
	}
	var packets []struct {
		Source struct{ Layers map[string][]string } `json:"_source"`
	}
	if out := testshark.ReadPDUs(t, "smpp", pdus, args...); json.Unmarshal([]byte(out), &packets) != nil || len(packets) != len(all) {
		t.Fatalf("tshark printed\n%s", out)
	}
	for i, s := range all {
		got := packets[i].Source.Layers
		if got[malformed] != nil {
			t.Errorf("%v is malformed", s.pdu.Command)
		}
		for _, want := range s.want {
			if field, value, _ := strings.Cut("smpp."+want, "="); !slices.Contains(got[field], value) {
				t.Errorf("%v: %s is %q, want %q", s.pdu.Command, field, got[field], value)
			}
		}
	}
}
