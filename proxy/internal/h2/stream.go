package h2

import (
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	// StreamCost is what a stream counts for in the Budget, besides its message.
	StreamCost = 512
	// keptBody and keptFields are the largest buffers that a pooled stream keeps.
	keptBody   = 8 << 10
	keptFields = 64
	// keptHead is the largest header list that may stay in a pooled stream until it
	// is overwritten, which costs less than loading it to clear it.
	keptHead = 4 << 10
	// spareFields lets a relay add its own headers without growing the list.
	spareFields = 6
)

// stream is the state of one exchange that both roles need. The connection's
// lock guards it.
type stream struct {
	id     uint32
	served *Stream // on a server
	call   *call   // on a client

	queue      *queue // the one it stands in, if any
	prev, next *stream
	waited     time.Duration // for the peer, since the last real progress

	urgency  urgency
	consumed bool    // the peer has sent WINDOW_UPDATE, and so has begun to take the body
	window   int64   // what the peer lets us send
	unsent   []byte  // the rest of the outgoing body
	source   *buffer // that it lies in, if any; whoever has given the body holds the reference
	progress int     // bytes sent since waited was last reset

	receiving bool       // the peer has not ended its side
	declared  int64      // its content-length, or noLength
	unacked   int        // bytes received since our last WINDOW_UPDATE
	fields    sbi.Header // in a recycled stream, still those of the message before
	headSize  int
	body      []byte
	buffer    *buffer // that body lies in, or a response that waits; the stream holds a reference
	room      int     // the length of body that is paid for
	charged   int64   // taken from the Budget
}

// keepHead copies a decoded header block into m, using the stream's own list.
func (s *stream) keepHead(m *sbi.Message, b *block) {
	if need := len(b.Header) + spareFields; cap(s.fields) < need {
		s.fields = make(sbi.Header, 0, need)
	}
	*m = b.Message
	if len(b.Header) < len(s.fields) {
		clear(s.fields[len(b.Header):])
	}
	s.fields, s.headSize = append(s.fields[:0], b.Header...), b.size
	m.Header = s.fields
	s.declared = b.length
}

// growth returns by how much the body's room must grow to take n more bytes.
// Room follows what has arrived, never what the peer merely announces. It doubles,
// or grows eightfold toward a declared length, so that a large body seldom moves.
func (s *stream) growth(n, maxBody int) int {
	need := len(s.body) + n
	if need <= s.room {
		return 0
	}
	room := 2 * s.room
	if s.declared != noLength {
		if maxBody = int(min(s.declared, int64(maxBody))); need > keptBody {
			room = 8 * need
		}
	}
	return max(need, min(room, maxBody)) - s.room
}

// appendBody adds p to the body, whose room has been paid to grow by growth.
func (s *stream) appendBody(p []byte, growth int) {
	switch s.room += growth; {
	case s.room <= cap(s.body):
	case s.room <= keptBody:
		s.body = append(make([]byte, 0, max(s.room, 1024)), s.body...)
	default:
		larger := newBuffer(s.room)
		s.body = append(larger.bytes[:0], s.body...)
		s.buffer.release()
		s.buffer = larger
	}
	s.body = append(s.body, p...)
}

// breaksLength reports whether n more bytes, which may be the last, contradict
// content-length (RFC 9113 8.1.1).
func (s *stream) breaksLength(n int, end bool) bool {
	total := int64(len(s.body) + n)
	return s.declared != noLength && (total > s.declared || end && total != s.declared)
}

// recycle blanks s, but for those of its buffers that are worth keeping.
func (s *stream) recycle() {
	served, call, fields, body, headSize := s.served, s.call, s.fields, s.body[:0], s.headSize
	s.buffer.release()
	*s = stream{}
	s.served, s.call = served, call
	if cap(fields) <= keptFields && headSize <= keptHead {
		s.fields = fields
	}
	if cap(body) <= keptBody {
		s.body = body
	}
}

// queue is a first-in, first-out list that a stream can leave from anywhere.
type queue struct {
	head, tail *stream
	len        int
}

func (q *queue) push(s *stream) {
	s.queue, s.prev = q, q.tail
	if q.tail == nil {
		q.head = s
	} else {
		q.tail.next = s
	}
	q.tail = s
	q.len++
}

// dequeue takes s out of whichever queue it stands in.
func (s *stream) dequeue() {
	q := s.queue
	if q == nil {
		return
	}
	if s.prev == nil {
		q.head = s.next
	} else {
		s.prev.next = s.next
	}
	if s.next == nil {
		q.tail = s.prev
	} else {
		s.next.prev = s.prev
	}
	q.len--
	s.queue, s.prev, s.next = nil, nil, nil
}
