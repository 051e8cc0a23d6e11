package sbihttp

import (
	"bytes"
	"context"
	"errors"
	"log"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	maxStreams  = 1000
	readTimeout = 30 * time.Second
)

// Adapt makes an http.Handler of h.
func Adapt(h sbi.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		resp := answer(h, r)
		copyHeader(w.Header(), resp.Header, "Content-Type", "Date")
		w.WriteHeader(resp.Status)
		_, _ = w.Write(resp.Body) // a consumer that has gone needs no answer
	})
}

func answer(h sbi.Handler, r *http.Request) *sbi.Message {
	body, err := readBody(r.Body)
	if errors.Is(err, errBodyTooLarge) {
		return sbi.Problemf(http.StatusRequestEntityTooLarge, "", "%v", err).Response()
	}
	if err != nil {
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "reading the body: %v", err).Response()
	}
	req := &sbi.Message{Method: r.Method, Scheme: "http", Authority: r.Host, Path: r.RequestURI, Header: headerOf(r.Header), Body: body}
	if r.TLS != nil {
		req.Scheme = "https"
	}
	return h.ServeSBI(r.Context(), req)
}

// Server serves one Handler over cleartext HTTP/2 and HTTP/1.1.
type Server struct {
	http    *http.Server
	addr    string
	stopped chan struct{}
}

// Serve starts to serve h on l, which the Server then owns.
func Serve(l net.Listener, h sbi.Handler) *Server {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetUnencryptedHTTP2(true)
	s := &Server{addr: l.Addr().String(), stopped: make(chan struct{}), http: &http.Server{
		Handler:           Adapt(h),
		Protocols:         &protocols,
		HTTP2:             &http.HTTP2Config{MaxConcurrentStreams: maxStreams},
		ReadHeaderTimeout: readTimeout,
		ErrorLog:          log.New(panicLog{}, "", log.LstdFlags),
	}}
	go func() {
		defer close(s.stopped)
		_ = s.http.Serve(l) // it returns when l is closed
	}()
	return s
}

// Listen starts to serve h on a TCP address, such as "127.0.0.1:0".
func Listen(addr string, h sbi.Handler) (*Server, error) {
	l, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	return Serve(l, h), nil
}

// Addr returns the host and port.
func (s *Server) Addr() string { return s.addr }

// APIRoot returns "http://" and the address.
func (s *Server) APIRoot() string { return "http://" + s.addr }

// Close drops every connection at once, as a peer that dies does.
func (s *Server) Close() {
	_ = s.http.Close() // the listener may be closed already
	<-s.stopped
}

// Shutdown sends GOAWAY and lets requests finish, until ctx ends.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.Close()
	return s.http.Shutdown(ctx)
}

// panicLog drops net/http's remarks on connections that peers reset.
type panicLog struct{}

func (panicLog) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte("panic")) {
		return os.Stderr.Write(line)
	}
	return len(line), nil
}
