package smpp

// Address is a number or a name, with its type of number and numbering plan
// (5.2.5, 5.2.6), whose values are those of TS 23.040.
type Address struct {
	TON, NPI uint8
	Value    string
}

const (
	maxAddress       = 20
	maxDataSMAddress = 64
	// maxPassword is 8 in 4.1.1. Many clients can send more, and more is safer.
	maxPassword = 64
)

// Bind opens a session (4.1).
type Bind struct {
	SystemID, Password, SystemType string
	Version                        uint8
	AddressRange                   Address
}

func (b *Bind) fields(c *coder) {
	c.systemID(&b.SystemID)
	c.text("password", &b.Password, maxPassword, StatusInvalidPassword)
	c.text("system_type", &b.SystemType, 12, StatusInvalidSystemType)
	c.octet("interface_version", &b.Version)
	c.address("address_range", &b.AddressRange, 40, StatusBindFailed)
}

// BindResult names the centre.
type BindResult struct{ SystemID string }

func (b *BindResult) fields(c *coder) { c.systemID(&b.SystemID) }

// Message is a short message, to the centre (4.4.1) or from it (4.6.1).
type Message struct {
	ServiceType                    string
	Source, Destination            Address
	ESMClass, ProtocolID, Priority uint8
	// Schedule and Validity are empty, or for ParseTime.
	Schedule, Validity                   string
	RegisteredDelivery, ReplaceIfPresent uint8
	DataCoding, DefaultMessageID         uint8
	ShortMessage                         []byte
}

// Bits of ESMClass (5.2.12).
const (
	ESMReceipt   = 0x04
	ESMHeader    = 0x40
	ESMReplyPath = 0x80
)

func (m *Message) fields(c *coder) {
	c.serviceType(&m.ServiceType)
	c.source(&m.Source, maxAddress)
	c.destination(&m.Destination, maxAddress)
	c.octet("esm_class", &m.ESMClass)
	c.octet("protocol_id", &m.ProtocolID)
	c.octet("priority_flag", &m.Priority)
	c.times(&m.Schedule, &m.Validity)
	c.octet("registered_delivery", &m.RegisteredDelivery)
	c.octet("replace_if_present_flag", &m.ReplaceIfPresent)
	c.octet("data_coding", &m.DataCoding)
	c.octet("sm_default_msg_id", &m.DefaultMessageID)
	c.shortMessage(&m.ShortMessage)
}

// Data is a message whose content is in the message_payload parameter (4.7.1).
type Data struct {
	ServiceType                              string
	Source, Destination                      Address
	ESMClass, RegisteredDelivery, DataCoding uint8
}

func (d *Data) fields(c *coder) {
	c.serviceType(&d.ServiceType)
	c.source(&d.Source, maxDataSMAddress)
	c.destination(&d.Destination, maxDataSMAddress)
	c.octet("esm_class", &d.ESMClass)
	c.octet("registered_delivery", &d.RegisteredDelivery)
	c.octet("data_coding", &d.DataCoding)
}

// MessageResult gives a message its ID. In deliver_sm_resp the ID is empty.
type MessageResult struct{ MessageID string }

func (m *MessageResult) fields(c *coder) { c.messageID(&m.MessageID) }

// Query asks for the state of a message (4.8.1).
type Query struct {
	MessageID string
	Source    Address
}

func (q *Query) fields(c *coder) {
	c.messageID(&q.MessageID)
	c.source(&q.Source, maxAddress)
}

// QueryResult is the state of a message (4.8.2).
type QueryResult struct {
	MessageID string
	// FinalDate is empty while the message is on its way.
	FinalDate string
	State     State
	ErrorCode uint8
}

func (q *QueryResult) fields(c *coder) {
	c.messageID(&q.MessageID)
	c.text("final_date", &q.FinalDate, timeLength, StatusQueryFailed)
	c.octet("message_state", (*uint8)(&q.State))
	c.octet("error_code", &q.ErrorCode)
}

// Cancel withdraws one message or, with no MessageID, all between two addresses (4.9.1).
type Cancel struct {
	ServiceType, MessageID string
	Source, Destination    Address
}

func (x *Cancel) fields(c *coder) {
	c.serviceType(&x.ServiceType)
	c.messageID(&x.MessageID)
	c.source(&x.Source, maxAddress)
	c.destination(&x.Destination, maxAddress)
}

// Replace changes a message that waits (4.10.1). An empty time stays as it was.
type Replace struct {
	MessageID                            string
	Source                               Address
	Schedule, Validity                   string
	RegisteredDelivery, DefaultMessageID uint8
	ShortMessage                         []byte
}

func (r *Replace) fields(c *coder) {
	c.messageID(&r.MessageID)
	c.source(&r.Source, maxAddress)
	c.times(&r.Schedule, &r.Validity)
	c.octet("registered_delivery", &r.RegisteredDelivery)
	c.octet("sm_default_msg_id", &r.DefaultMessageID)
	c.shortMessage(&r.ShortMessage)
}
