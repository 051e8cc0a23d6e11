package capture

import (
	"cmp"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// serverPorts are those by which Wireshark picks its dissector. The real ones are in the comments.
var serverPorts = [...]uint16{HTTP2: 80, HTTP1: 80, SMPP: 2775, SIPOverTCP: 5060, SIPOverUDP: 5060}

const (
	firstClientPort = 49152
	maxSegment      = 16 << 10
	maxComment      = 1000
)

// firstMadeUpAddress starts the range that RFC 2544 keeps off the Internet.
var firstMadeUpAddress = netip.MustParseAddr("198.18.0.1")

// writer turns messages into packets. It keeps its first failure, and does nothing after it.
type writer struct {
	out          *pcapgo.NgWriter
	smsInterface int
	err          error
	buffer       gopacket.SerializeBuffer
	connections  map[connectionKey]*connection
	// madeUp has the addresses of the parties that are known by name alone.
	madeUp      map[string]netip.Addr
	nextAddress netip.Addr
}

type connectionKey struct {
	protocol       Protocol
	client, server string
}

// connection has its arrays by side: 0 is the client, and 1 the server.
type connection struct {
	ends     [2]netip.AddrPort
	sequence [2]uint32
	http2    *http2Connection
}

func side(fromServer bool) int {
	if fromServer {
		return 1
	}
	return 0
}

// Write writes messages as pcapng, with the credentials of HTTP and SMPP left out.
func Write(out io.Writer, messages []Message) error {
	file, err := pcapgo.NewNgWriterInterface(out,
		pcapgo.NgInterface{Name: "sbiproxy", LinkType: layers.LinkTypeRaw, TimestampResolution: 9},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{
			Application: "sbiproxy",
			Comment:     "Messages as sbiproxy saw them, without TLS and credentials. Packets, ports and HTTP framing are made up; comments name the real ends.",
		}})
	if err != nil {
		return err
	}
	smsInterface, err := file.AddInterface(pcapgo.NgInterface{Name: "sms", LinkType: linkTypeExportedPDU, TimestampResolution: 9})
	if err != nil {
		return err
	}
	w := &writer{
		out: file, smsInterface: smsInterface, buffer: gopacket.NewSerializeBuffer(), connections: map[connectionKey]*connection{},
		madeUp: map[string]netip.Addr{}, nextAddress: firstMadeUpAddress,
	}
	for i := 0; i < len(messages) && w.err == nil; i++ {
		w.write(&messages[i])
	}
	return cmp.Or(w.err, file.Flush())
}

func (w *writer) write(m *Message) {
	c, payload := w.connectionOf(m), m.Data
	switch m.Protocol {
	case HTTP2:
		payload = c.http2.frames(m)
	case HTTP1:
		payload = http1Message(withoutCredentials(m.HTTP))
	case SMPP:
		payload = withoutPassword(m.Data)
	}
	ends, from := [2]string{m.Client, m.Server}, side(m.FromServer)
	comment := strings.TrimSuffix(ends[from]+" -> "+ends[1-from]+": "+Mask(m.Note), ": ")
	comment = strings.ToValidUTF8(comment[:min(len(comment), maxComment)], "")
	if m.Protocol == HTTP2 && m.HTTP == nil {
		from = 0 // it is the client that gives up
	}
	if m.Protocol == SIPOverUDP {
		w.packet(m, c, from, &layers.UDP{SrcPort: layers.UDPPort(c.ends[from].Port()), DstPort: layers.UDPPort(c.ends[1-from].Port())}, payload, comment)
		return
	}
	for segment := range slices.Chunk(payload, maxSegment) {
		w.segment(m, c, from, layers.TCP{ACK: true, PSH: true}, segment, comment)
	}
	if pdu := exportedSMS(m.HTTP, c.ends[from].Addr(), c.ends[1-from].Addr()); pdu != nil && len(payload) > 0 {
		w.emit(m, w.smsInterface, pdu, "the SMS part of the packet before")
	}
}

// connectionOf opens a connection at the first message between two parties.
func (w *writer) connectionOf(m *Message) *connection {
	key := connectionKey{m.Protocol, m.Client, m.Server}
	if c := w.connections[key]; c != nil {
		return c
	}
	client, server := w.addressOf(m.Client), w.addressOf(m.Server)
	if client.Is4() != server.Is4() {
		client, server = netip.AddrFrom16(client.As16()), netip.AddrFrom16(server.As16())
	}
	// Where the ports come round again, another first sequence number marks a new connection.
	number := len(w.connections)
	c := &connection{
		ends:     [2]netip.AddrPort{netip.AddrPortFrom(client, uint16(firstClientPort+number%(1<<14))), netip.AddrPortFrom(server, serverPorts[m.Protocol])},
		sequence: [2]uint32{uint32(number) << 8, uint32(number) << 8},
	}
	w.connections[key] = c
	if m.Protocol == SIPOverUDP {
		return c
	}
	scale := []layers.TCPOption{{OptionType: layers.TCPOptionKindWindowScale, OptionLength: 3, OptionData: []byte{14}}}
	w.segment(m, c, 0, layers.TCP{SYN: true, Options: scale}, nil, "")
	w.segment(m, c, 1, layers.TCP{SYN: true, ACK: true, Options: scale}, nil, "")
	w.segment(m, c, 0, layers.TCP{ACK: true}, nil, "")
	if m.Protocol == HTTP2 {
		c.http2 = newHTTP2Connection()
		for from := range c.ends {
			w.segment(m, c, from, layers.TCP{ACK: true, PSH: true}, c.http2.preface(from), "")
		}
	}
	return c
}

func (w *writer) addressOf(party string) netip.Addr {
	if host, _, err := net.SplitHostPort(party); err == nil {
		party = host
	}
	if address, err := netip.ParseAddr(strings.Trim(party, "[]")); err == nil && !address.IsUnspecified() {
		return address.Unmap().WithZone("")
	}
	if _, known := w.madeUp[party]; !known {
		w.madeUp[party], w.nextAddress = w.nextAddress, w.nextAddress.Next()
	}
	return w.madeUp[party]
}

func (w *writer) segment(m *Message, c *connection, from int, tcp layers.TCP, payload []byte, comment string) {
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(c.ends[from].Port()), layers.TCPPort(c.ends[1-from].Port())
	if tcp.Seq, tcp.Window = c.sequence[from], 0xffff; tcp.ACK {
		tcp.Ack = c.sequence[1-from]
	}
	if c.sequence[from] += uint32(len(payload)); tcp.SYN {
		c.sequence[from]++
	}
	w.packet(m, c, from, &tcp, payload, comment)
}

type transportLayer interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func (w *writer) packet(m *Message, c *connection, from int, transport transportLayer, payload []byte, comment string) {
	protocol := layers.IPProtocolTCP
	if m.Protocol == SIPOverUDP {
		protocol = layers.IPProtocolUDP
	}
	source, destination := c.ends[from].Addr(), c.ends[1-from].Addr()
	var network interface {
		gopacket.SerializableLayer
		gopacket.NetworkLayer
	} = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: protocol, SrcIP: source.AsSlice(), DstIP: destination.AsSlice()}
	if source.Is4() {
		network = &layers.IPv4{Version: 4, TTL: 64, Flags: layers.IPv4DontFragment, Protocol: protocol, SrcIP: source.AsSlice(), DstIP: destination.AsSlice()}
	}
	w.err = cmp.Or(w.err, transport.SetNetworkLayerForChecksum(network),
		gopacket.SerializeLayers(w.buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, network, transport, gopacket.Payload(payload)))
	w.emit(m, 0, w.buffer.Bytes(), comment)
}

func (w *writer) emit(m *Message, onInterface int, data []byte, comment string) {
	if w.err != nil {
		return
	}
	var options pcapgo.NgPacketOptions
	if comment != "" {
		options.Comments = []string{comment}
	}
	w.err = w.out.WritePacketWithOptions(gopacket.CaptureInfo{Timestamp: m.Time, CaptureLength: len(data), Length: len(data), InterfaceIndex: onInterface}, data, options)
}
