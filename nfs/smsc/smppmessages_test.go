package smsc_test

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
)

func alphabet(name string) adjustment {
	return func(_ *smsc.Options, a *smsc.Application) { a.Alphabet = name }
}

func TestEachDataCoding(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransmitter)
		for i, test := range []struct {
			dataCoding uint8
			octets     string
			tlvs       []smpp.TLV
			dcs        sms.Coding
			text       string
		}{
			{0x00, "\x00\x1b\x65\x11", nil, 0x00, "@€_"},
			{0x01, "a@_[", nil, 0x00, "a@_["},
			{0x01, "`", nil, 0x08, "`"},
			{0x03, "\xe9\xa3", nil, 0x00, "é£"},
			{0x03, "f\xeate", nil, 0x08, "fête"},
			{0x05, "\x93\xfa\x96\x7b", nil, 0x08, "日本"},
			{0x06, "\xb4\xd0", nil, 0x08, "Да"},
			{0x07, "\xeb\xef", nil, 0x08, "כן"},
			{0x08, "\xd8\x3d\xde\x00", nil, 0x08, "😀"},
			{0x0a, "\x1b$BF|K\\\x1b(B", nil, 0x08, "日本"},
			{0x0d, "\xc6\xfc\xcb\xdc", nil, 0x08, "日本"},
			{0x0e, "\xc7\xd1", nil, 0x08, "한"},
			{0x02, "\xff", nil, 0x04, ""},
			{0x04, "\xff", nil, 0x04, ""},
			{0xf0, "flash", nil, 0xf0, "flash"},
			{0x18, "\x04\x14", nil, 0x18, "Д"},
			{0xc8, "mail", nil, 0xc8, "mail"},
			{0x03, "\xea", []smpp.TLV{tlv(smpp.TagDestAddrSubunit, "\x01")}, 0x18, "ê"},
			{0x04, "\xff", []smpp.TLV{tlv(smpp.TagDestAddrSubunit, "\x03")}, 0x16, ""},
			{0x00, "fax", []smpp.TLV{tlv(smpp.TagMSMsgWaitFacilities, "\x81")}, 0xd9, "fax"},
		} {
			c.submit(sm(test.octets, coded(test.dataCoding)), test.tlvs...)
			got := w.delivered(ann)[i].UserData
			text, _ := got.Text()
			w.equal(fmt.Sprintf("%x in %02x", test.octets, test.dataCoding), []any{got.Coding, text}, []any{test.dcs, test.text})
		}
	})
}

func TestTheDefaultAlphabetInBothDirections(t *testing.T) {
	for name, octets := range map[string]string{"gsm": "\x00\x05hello", "gsm-packed": "\x80\x02\xba\xcc\x66\xbf\x1b", "latin1": "@\xe9hello", "utf8": "@éhello"} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				c := w.bind(smpp.BindTransceiver)
				c.submit(sm(octets))
				w.equal("at the phone", textsOf(w.delivered(ann)), "[@éhello]")
				w.textFrom(ann, "7000", "@éhello")
				got := c.accept()
				m := got[0].Body.(*smpp.Message)
				w.equal("at the bind", []any{m.Source, m.Destination, m.DataCoding, m.ShortMessage}, []any{"{1 1 15550100001}", "{0 1 7000}", 0, []byte(octets)})

				// What a bind is sent, it can send back.
				want := []string{strings.Repeat("é", 160), strings.Repeat("x€", 150), strings.Repeat("Δ😀", 40)}
				for _, text := range want {
					w.textFrom(ann, "7000", text)
				}
				for _, p := range c.accept() {
					m := p.Body.(*smpp.Message)
					m.Source, m.Destination = m.Destination, m.Source
					c.submit(m, p.TLVs...)
				}
				w.equal("the echoes", textsOf(w.delivered(ann))[1:], want)
			}, alphabet(name))
		})
	}
}

func sar(reference string, total, number byte) []smpp.TLV {
	return []smpp.TLV{tlv(smpp.TagSARMsgRefNum, reference), {Tag: smpp.TagSARTotalSegments, Value: []byte{total}}, {Tag: smpp.TagSARSegmentSeqnum, Value: []byte{number}}}
}

func TestEachFormOfALongMessage(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransceiver)
		a, b := strings.Repeat("a", 153), strings.Repeat("b", 254)
		c.submit(sm("\x05\x00\x03\x07\x02\x01"+a, withUDH))
		c.submit(sm("\x05\x00\x03\x07\x02\x02end", withUDH))
		c.submit(sm(b))
		c.submit(sm("", coded(8)), tlv(smpp.TagMessagePayload, strings.Repeat("\xd8\x3d\xde\x00", 100)))
		c.expect(smpp.StatusOK, smpp.DataSM, &smpp.Data{Destination: sm("").Destination}, tlv(smpp.TagMessagePayload, strings.Repeat("\x1b\x65", 200)))
		// These have to be split anew: by SAR, and in Latin-1 with a letter that GSM lacks.
		last := c.submit(sm("end", withReceipt), sar("\x12\x34", 2, 2)...)
		first := c.submit(sm(b, withReceipt), sar("\x12\x34", 2, 1)...)
		c.submit(sm("\x05\x00\x03\x08\x02\x01"+a[:134], withUDH, coded(3)))
		c.submit(sm("\x05\x00\x03\x08\x02\x02"+a[:133]+"\xea", withUDH, coded(3)))
		w.equal("the texts", textsOf(w.delivered(ann)), []string{a + "end", b, strings.Repeat("😀", 100), strings.Repeat("€", 200), b + "end", a[:134] + a[:133] + "ê"})
		sleep(time.Second)
		w.equal("the receipts", slices.Sorted(slices.Values(receipts(c.accept()))), []string{last + " DELIVRD", first + " DELIVRD"})
		w.equal("the statuses", []any{w.statusOf(first), w.statusOf(last)}, "[delivered delivered]")
	})
}

func TestSegmentsWhoseRestNeverComesFail(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransmitter)
		first, again := c.submit(sm("x", withReceipt), sar("\x00\x01", 2, 1)...), c.submit(sm("x", withReceipt), sar("\x00\x01", 2, 1)...)
		w.restart()
		w.equal("the status", w.statusOf(again), "queued")
		sleep(10*time.Minute + time.Second)
		w.equal("the receipts", receipts(w.bind(smpp.BindReceiver).accept()), []string{first + " DELETED", again + " UNDELIV"})
	})
}

func TestASIMUpdateCrossesUnchanged(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransceiver)
		// The second header's last element is cut short.
		for i, data := range []string{"\x02\x70\x00" + strings.Repeat("\x00\xff", 68) + "\x80", "\x02\x70\x09\x01\x02"} {
			c.submit(sm(data, withUDH, coded(0xf6), func(m *smpp.Message) { m.ProtocolID = 0x7f }))
			_, rpdu := nftest.Parts(w.T, w.smsf.Calls("/send-mt-sms")[i])
			d := w.delivered(ann)[i]
			w.equal("PID, DCS and user data", []any{d.PID, d.UserData.Coding, strings.HasSuffix(rpdu, fmt.Sprintf("%02x", len(data))+hex.EncodeToString([]byte(data)))}, "[127 246 true]")
		}
		w.fromPhone(ann, "7000", sms.UserData{Coding: 0xf6, Header: []sms.Element{{ID: 0x71}}, Data: []byte{0, 0xff}})
		m := c.accept()[0].Body.(*smpp.Message)
		w.equal("the SIM's answer", []any{m.ESMClass, m.DataCoding, m.ShortMessage}, "[64 246 [2 113 0 0 255]]")

		c.submit(sm("\x01", coded(4)), tlv(smpp.TagDestinationPort, "\x0b\x84"), tlv(smpp.TagSourcePort, "\x23\xf0"))
		destination, source, _ := w.delivered(ann)[2].UserData.Ports()
		w.equal("ports from TLVs", []uint16{destination, source}, "[2948 9200]")
	})
}

func TestEachBadSubmissionHasItsStatus(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransmitter)
		type m = smpp.Message
		for _, test := range []struct {
			want    smpp.Status
			message *m
			tlvs    []smpp.TLV
		}{
			{smpp.StatusInvalidSource, sm("x", func(m *m) { m.Source.Value = "8000" }), nil},
			{smpp.StatusInvalidSourceTON, sm("x", func(m *m) { m.Source.TON = 7 }), nil},
			{smpp.StatusInvalidDestination, sm("x", func(m *m) { m.Destination.Value = "15559999999" }), nil},
			{smpp.StatusInvalidDestination, sm("x", func(m *m) { m.Destination.Value = "15559999999" }), sar("\x00\x01", 2, 1)},
			{smpp.StatusInvalidDestination, sm("x", func(m *m) { m.Destination.Value = "" }), nil},
			{smpp.StatusInvalidDestinationTON, sm("x", func(m *m) { m.Destination.TON = 7 }), nil},
			{smpp.StatusInvalidESMClass, sm("x", func(m *m) { m.ESMClass = 0x08 }), nil},
			{smpp.StatusInvalidESMClass, sm("", withUDH), nil},
			{smpp.StatusInvalidESMClass, sm("\x05\x00", withUDH), nil},
			{smpp.StatusInvalidESMClass, sm("\x02\x00\x03x", withUDH), nil},
			{smpp.StatusInvalidPriority, sm("x", func(m *m) { m.Priority = 4 }), nil},
			{smpp.StatusInvalidReplaceFlag, sm("x", func(m *m) { m.ReplaceIfPresent = 2 }), nil},
			{smpp.StatusInvalidDefaultMessage, sm("x", func(m *m) { m.DefaultMessageID = 1 }), nil},
			{smpp.StatusInvalidSchedule, sm("x", func(m *m) { m.Schedule = "soon" }), nil},
			{smpp.StatusInvalidSchedule, sm("x", func(m *m) { m.Schedule = "020000000000000R" }), nil},
			{smpp.StatusInvalidExpiry, sm("x", func(m *m) { m.Validity = "001301000000000+" }), nil},
			{smpp.StatusInvalidExpiry, sm("x", func(m *m) { m.Schedule, m.Validity = "000000020000000R", "000000010000000R" }), nil},
			{smpp.StatusSubmitFailed, sm("caf\xe9"), nil},
			{smpp.StatusSubmitFailed, sm("x", coded(9)), nil},
			{smpp.StatusSubmitFailed, sm("\xc7", coded(0x0e)), nil},
			{smpp.StatusInvalidMessageLength, sm("odd", coded(8)), nil},
			{smpp.StatusInvalidMessageLength, sm("\x05\x00\x03\x07\x02\x01"+strings.Repeat("a", 154), withUDH), nil},
			{smpp.StatusInvalidMessageLength, sm(""), []smpp.TLV{tlv(smpp.TagMessagePayload, strings.Repeat("a", 65535))}},
			{smpp.StatusTLVNotAllowed, sm("x"), []smpp.TLV{tlv(smpp.TagMessagePayload, "y")}},
			{smpp.StatusInvalidParameterLength, sm("x"), sar("\x01", 2, 1)},
			{smpp.StatusInvalidTLVValue, sm("x"), sar("\x00\x01", 2, 3)},
		} {
			c.expect(test.want, smpp.SubmitSM, test.message, test.tlvs...)
		}
		w.equal("what was sent and listed", []int{len(w.delivered(ann)), len(w.call(200, "GET", messages, "").Messages)}, []int{0, 0})
	})
}

func TestAddressesAsClientsWriteThem(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransmitter)
		for i, test := range []struct {
			from, to smpp.Address
			shown    string
		}{
			{smpp.Address{}, smpp.Address{TON: 2, Value: "15550100001"}, "7000"},
			{smpp.Address{TON: 1, Value: "7000"}, smpp.Address{TON: 2, Value: "5550100001"}, "7000"},
			{smpp.Address{TON: 2, Value: "15550107000"}, smpp.Address{Value: annNumber}, "+15550107000"},
			{smpp.Address{TON: 5, Value: "Bank"}, smpp.Address{TON: 1, Value: annNumber}, "Bank"},
		} {
			c.submit(&smpp.Message{Source: test.from, Destination: test.to})
			w.equal("the sender", w.delivered(ann)[i].Originator, test.shown)
		}
	})
}

func TestPriorityFlagIsCappedAndLimitsAreThoseOfHTTP(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransmitter)
		for flag, want := range []int{24, 16, 10, 10} {
			c.submit(sm("x", func(m *smpp.Message) { m.Priority = uint8(flag) }))
			w.equal("the priority at the SMSF", w.smsf.Calls("/send-mt-sms")[flag].Header.Priority(), want)
		}
		w.switchOff(ann)
		w.send(annNumber, "the fifth")
		c.expect(smpp.StatusThrottled, smpp.SubmitSM, sm("x"))
		sleep(time.Second)
		c.expect(smpp.StatusQueueFull, smpp.SubmitSM, sm("x"))
	}, func(o *smsc.Options, a *smsc.Application) { a.HighestPriority, a.Rate, o.MaxPerRecipient = 10, 5, 1 })
}

func TestReceiptsAsTheyAreAskedFor(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransceiver)
		w.switchOff(ben)
		var delivered, expired []string
		for flag := range uint8(4) {
			ask := func(m *smpp.Message) {
				m.RegisteredDelivery, m.Validity = flag, smpp.FormatTime(time.Now().Add(20*time.Second))
			}
			delivered, expired = append(delivered, c.submit(sm("x", ask))), append(expired, c.submit(sm("x", ask, forBen)))
		}
		sleep(25 * time.Second)
		got := c.accept()
		w.equal("the receipts", slices.Sorted(slices.Values(receipts(got))),
			[]string{delivered[1] + " DELIVRD", expired[1] + " EXPIRED", expired[2] + " EXPIRED", delivered[3] + " DELIVRD"})
		m := got[0].Body.(*smpp.Message)
		w.equal("the first", []any{m.ESMClass, m.Source.Value, m.Destination.Value, string(m.ShortMessage)}, []any{4, annNumber[1:], "7000",
			"id:" + delivered[1] + " sub:001 dlvrd:001 submit date:0001010000 done date:0001010000 stat:DELIVRD err:000 text:"})
		w.equal("the same IDs over HTTP, and the webhook's calls", []any{w.statusOf(delivered[0]), w.statusOf(expired[0]), len(w.hook.take())}, "[delivered expired 0]")
	})
}

func TestQueryCancelAndReplace(t *testing.T) {
	inWorld(t, func(w *world) {
		c, from := w.bind(smpp.BindTransceiver), smpp.Address{Value: "7000"}
		query := func(id string) string {
			r := c.expect(smpp.StatusOK, smpp.QuerySM, &smpp.Query{MessageID: id, Source: from}).Body.(*smpp.QueryResult)
			return fmt.Sprint(r.State, " ", len(r.FinalDate), " ", r.ErrorCode)
		}
		later := func(service string) func(*smpp.Message) {
			return func(m *smpp.Message) { m.Schedule, m.ServiceType = "000000000030000R", service }
		}
		byID, changed := c.submit(sm("by ID", later(""), withReceipt)), c.submit(sm("\x00o", later(""), coded(8)))
		c.submit(sm("by service", later("WAP")))
		old := c.submit(sm("1 new message", later("VMA"), withReceipt))
		c.submit(sm("2 new messages", later("VMA"), func(m *smpp.Message) { m.ReplaceIfPresent = 1 }))
		theirs := w.as("other-token").send(annNumber, "theirs", `"sendAt":"2000-01-01T00:00:40Z"`).ID

		w.equal("the states", []string{query(byID), query(old)}, []string{"ENROUTE 0 0", "DELETED 16 2"})
		c.expect(smpp.StatusInvalidMessageID, smpp.QuerySM, &smpp.Query{MessageID: theirs})
		c.expect(smpp.StatusInvalidMessageID, smpp.CancelSM, &smpp.Cancel{MessageID: theirs})
		c.expect(smpp.StatusInvalidSource, smpp.CancelSM, &smpp.Cancel{MessageID: byID, Source: smpp.Address{Value: "Bank"}})
		for _, want := range []smpp.Status{smpp.StatusOK, smpp.StatusCancelFailed} {
			c.expect(want, smpp.CancelSM, &smpp.Cancel{MessageID: byID, Source: from})
			c.expect(want, smpp.CancelSM, &smpp.Cancel{ServiceType: "WAP", Source: from, Destination: sm("").Destination})
		}
		c.expect(smpp.StatusInvalidMessageLength, smpp.ReplaceSM, &smpp.Replace{MessageID: changed, ShortMessage: []byte("odd")})
		replacement := &smpp.Replace{MessageID: changed, Schedule: "000000000010000R", RegisteredDelivery: 1, ShortMessage: []byte("\x04\x14")}
		c.expect(smpp.StatusOK, smpp.ReplaceSM, replacement)
		sleep(11 * time.Second)
		w.equal("the receipts", receipts(c.accept()), []string{old + " DELETED", byID + " DELETED", changed + " DELIVRD"})
		c.expect(smpp.StatusReplaceFailed, smpp.ReplaceSM, replacement)
		sleep(31 * time.Second)
		w.equal("the texts, and the state", []any{textsOf(w.delivered(ann)), query(changed)}, "[[Д 2 new messages theirs] DELIVRD 16 0]")
	})
}

func TestALongSIMUpdateHasItsSecurityHeaderInTheFirstSegmentOnly(t *testing.T) {
	inWorld(t, func(w *world) {
		c, packet := w.bind(smpp.BindTransmitter), strings.Repeat("\xa5", 200)
		c.submit(sm("", coded(0xf6), withUDH), tlv(smpp.TagMessagePayload, "\x02\x70\x00"+packet))
		c.submit(sm("\x02\x70\x00"+packet[:100], coded(0xf6), withUDH), sar("\x00\x01", 3, 1)...)
		c.submit(sm(packet[100:150], coded(0xf6)), sar("\x00\x01", 3, 2)...)
		c.submit(sm(packet[150:], coded(0xf6)), sar("\x00\x01", 3, 3)...)
		var elements []uint8
		var data string
		for _, d := range w.delivered(ann) {
			data += string(d.UserData.Data)
			for _, e := range d.UserData.Header {
				elements = append(elements, e.ID)
			}
		}
		w.equal("the elements of the headers", elements, []uint8{0x70, 0, 0, 0x70, 0, 0})
		w.equal("the data", data, packet+packet)
	})
}

func TestReplaceIfPresentLeavesNoSegmentOfTheOldMessage(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransmitter)
		send := func(service string, reference byte, texts ...string) {
			for i, text := range texts {
				m := sm(text)
				if len(texts) > 1 {
					m = sm(string([]byte{5, 0, 3, reference, byte(len(texts)), byte(i + 1)})+text, withUDH)
				}
				m.ServiceType, m.ReplaceIfPresent, m.Schedule = service, 1, "000000000010000R"
				c.submit(m)
			}
		}
		send("A", 1, "old", "old", "old")
		send("B", 2, "old", "old", "old")
		send("C", 3, "old")
		send("A", 4, "a")
		send("B", 5, "b", "b")
		send("C", 6, "c", "c")
		sleep(11 * time.Second)
		got := w.delivered(ann)
		w.equal("the texts, and their segments", []any{slices.Sorted(slices.Values(textsOf(got))), len(got)}, "[[a bb cc] 5]")
	})
}
