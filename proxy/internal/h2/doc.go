// Package h2 carries whole SBI messages over HTTP/2 (RFC 9113), as a server
// and as a client, on any net.Conn.
//
// A connection has one goroutine that reads, and delivers each message by
// callback. Sending only appends frames to a buffer; a writer, which exists
// while there is something to write, hands that buffer to the socket. No lock
// is held across I/O or a callback, so a peer can stall nobody but itself.
//
// conn is what both ends share; serverConn and ClientConn are its two roles.
// Package endpoint dials ClientConns, pools them and decides how long they live.
package h2
