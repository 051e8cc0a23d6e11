package smsf

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
)

// subscriber is a stored UE context for SMS. What every message needs stands
// beside the document, so that a transfer parses no JSON.
type subscriber struct {
	// document is the UeSmsContextData as the AMF wrote it, with the features agreed.
	document []byte
	amfID    string
	// amfBinding is the AMF's 3gpp-Sbi-Binding as a Routing-Binding, if it gave one.
	amfBinding string
	udmState
}

// udmState is what the UDM has of a subscriber, and has said of it.
type udmState struct {
	// registered is empty where the local policy decides.
	registered accesses
	// confirmed is set where the UDM is known to have that registration. Records of
	// the first release lack it, since a crash could leave them without one.
	confirmed bool
	// interPLMN is set where the UDM was discovered in another network.
	interPLMN bool
	services  services
	// subscription is the path of our subscription at the UDM, and token the
	// secret in its callback URI.
	subscription, token string
	// staleAt is the Unix time from which the UDM is to be asked again, or 0 if it
	// tells us of every change.
	staleAt int64
}

// adopt takes what calls to the UDM have made of was. If a notification came
// meanwhile, nothing says which is newer, and the next message reads the data again.
func (st *udmState) adopt(was, next udmState) {
	if st.services != was.services || st.staleAt != was.staleAt {
		next.services, next.staleAt = st.services, 1
	}
	*st = next
}

// accesses is a set of access types.
type accesses uint8

const (
	access3GPP accesses = 1 << iota
	accessNon3GPP
)

func accessesOf(types ...model.AccessType) (set accesses) {
	for _, t := range types {
		switch t {
		case model.Access3GPP:
			set |= access3GPP
		case model.AccessNon3GPP:
			set |= accessNon3GPP
		}
	}
	return set
}

func (a accesses) types() (types []model.AccessType) {
	for _, t := range [...]model.AccessType{model.Access3GPP, model.AccessNon3GPP} {
		if a&accessesOf(t) != 0 {
			types = append(types, t)
		}
	}
	return types
}

// data parses the document, which was checked before it was stored.
func (c *subscriber) data() *model.UeSmsContextData {
	var data model.UeSmsContextData
	_ = model.Reader{MaxDepth: len(c.document)}.Decode(c.document, &data)
	return &data
}

func (c *subscriber) accesses() accesses {
	data := c.data()
	return accessesOf(data.AccessType, data.AdditionalAccessType)
}

// gpsi is cheaper than data, for the path of a message.
func (c *subscriber) gpsi() string {
	// Every transfer asks, so the usual documents are not decoded: those that have no
	// escape, and the attribute outside any nested object.
	before, rest, found := bytes.Cut(c.document, []byte(`"gpsi":"`))
	if value, _, _ := bytes.Cut(rest, []byte(`"`)); found && bytes.Count(before, []byte("{")) == 1+bytes.Count(before, []byte("}")) &&
		!bytes.Contains(c.document, []byte(`\`)) {
		return string(value)
	}
	var data struct {
		Gpsi string `json:"gpsi"`
	}
	_ = model.Reader{MaxDepth: len(c.document)}.Decode(c.document, &data)
	return data.Gpsi
}

// traced reports whether the AMF has given traceData that is not null (TS 29.540 6.1.6.2.2).
func (c *subscriber) traced() bool { return hasTraceData(c.document) }

func hasTraceData(object []byte) bool {
	var data struct {
		TraceData *struct{} `json:"traceData" check:"lenient"`
	}
	_ = model.Reader{MaxDepth: len(object)}.Decode(object, &data)
	return data.TraceData != nil
}

// etag depends on the document alone: a change at the UDM must not fail the
// AMF's If-Match.
func (c *subscriber) etag() string {
	sum := sha256.Sum256(c.document)
	return `"` + hex.EncodeToString(sum[:12]) + `"`
}

func (c *subscriber) stale(now time.Time) bool { return c.staleAt != 0 && now.Unix() >= c.staleAt }

func (c *subscriber) texts() [4]*string {
	return [...]*string{&c.amfID, &c.amfBinding, &c.subscription, &c.token}
}

// The two bits that services leaves free in its octet.
const (
	bitConfirmed = 0x40
	bitInterPLMN = 0x80
)

// appendSubscriber writes format 1: registered, services, staleAt in eight
// octets, the texts each after its length, and the document.
func appendSubscriber(data []byte, c *subscriber) []byte {
	flags := byte(c.services)
	if c.confirmed {
		flags |= bitConfirmed
	}
	if c.interPLMN {
		flags |= bitInterPLMN
	}
	data = append(data, byte(c.registered), flags)
	data = binary.BigEndian.AppendUint64(data, uint64(c.staleAt))
	for _, text := range c.texts() {
		data = append(binary.AppendUvarint(data, uint64(len(*text))), *text...)
	}
	return append(data, c.document...)
}

var errDamaged = errors.New("it ends before its fields do")

func decodeSubscriber(_ byte, data []byte, c *subscriber) error {
	const fixed = 10
	if len(data) < fixed {
		return errDamaged
	}
	c.registered, c.services, c.staleAt = accesses(data[0]), services(data[1]&^(bitConfirmed|bitInterPLMN)), int64(binary.BigEndian.Uint64(data[2:]))
	c.confirmed, c.interPLMN = data[1]&bitConfirmed != 0, data[1]&bitInterPLMN != 0
	data = data[fixed:]
	for _, text := range c.texts() {
		length, n := binary.Uvarint(data)
		if n <= 0 || length > uint64(len(data)-n) {
			return errDamaged
		}
		*text, data = string(data[n:n+int(length)]), data[n+int(length):]
	}
	c.document = data
	return nil
}

// subscriberView is a context in the admin API.
type subscriberView struct {
	Context    json.RawMessage    `json:"context"`
	ETag       string             `json:"etag"`
	DecidedBy  string             `json:"decidedBy"`
	Registered []model.AccessType `json:"registeredAtUdm,omitempty"`
	MaySend    bool               `json:"maySend"`
	MayReceive bool               `json:"mayReceive"`
}

func (s *smsf) view(c *subscriber) any {
	supi := string(c.data().Supi)
	view := subscriberView{
		Context: c.document, ETag: c.etag(), DecidedBy: "UDM", Registered: c.registered.types(),
		MaySend: s.barring(c, supi, sending) == 0, MayReceive: s.barring(c, supi, receiving) == 0,
	}
	if s.byPolicy(c) {
		view.DecidedBy = "local policy"
	}
	return view
}
