// Package capture keeps messages as the node has seen them, above any TLS, and writes
// them as a pcapng file that Wireshark reads with no settings.
//
// The messages are real, and what lies below them is made up: the TCP and UDP packets,
// their ports, and the framing of HTTP.
package capture

import (
	"slices"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Protocol is how a message is framed.
type Protocol uint8

// The protocols of a capture.
const (
	HTTP2 Protocol = iota
	HTTP1
	SMPP
	SIPOverTCP
	SIPOverUDP
)

// Message is one request or response, or an attempt that got none. It is not changed once it is added.
type Message struct {
	Time     time.Time
	Protocol Protocol
	// Client and Server name the two ends, as a host with or without a port. In SIP, the server is this node.
	Client, Server string
	FromServer     bool
	// Exchange is shared by an HTTP/2 request and its response.
	Exchange uint64
	// HTTP is nil where an HTTP/2 request got no response. Data is any other protocol's message.
	HTTP *sbi.Message
	Data []byte
	// Note goes into the packet's comment.
	Note string
}

// size is about what a message takes in memory.
func (m *Message) size() int {
	const overhead, perField = 300, 32
	size := overhead + len(m.Data) + len(m.Note)
	if m.HTTP != nil {
		size += len(m.HTTP.Path) + len(m.HTTP.Body)
		for _, f := range m.HTTP.Header {
			size += perField + len(f.Name) + len(f.Value)
		}
	}
	return size
}

// Buffer holds messages up to a size. It is safe for concurrent use.
type Buffer struct {
	// Limit is in bytes. At the limit, a Ring drops its oldest messages, and any other Buffer takes no more.
	Limit int
	Ring  bool

	mu       sync.Mutex
	messages []Message
	size     int
	full     bool
}

// Add reports whether the buffer has taken the message.
func (b *Buffer) Add(m Message) bool {
	size := m.size()
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.full = b.full || b.size+size > b.Limit; b.full && !b.Ring || size > b.Limit {
		return false
	}
	for b.size+size > b.Limit {
		b.size -= b.messages[0].size()
		b.messages[0] = Message{}
		b.messages = b.messages[1:]
	}
	b.messages, b.size = append(b.messages, m), b.size+size
	return true
}

// Usage returns what the buffer holds, and whether it has reached its limit.
func (b *Buffer) Usage() (messages, size int, full bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.messages), b.size, b.full
}

// Messages returns the messages in the order of their times.
func (b *Buffer) Messages() []Message {
	b.mu.Lock()
	messages := slices.Clone(b.messages)
	b.mu.Unlock()
	slices.SortStableFunc(messages, func(a, b Message) int { return a.Time.Compare(b.Time) })
	return messages
}
