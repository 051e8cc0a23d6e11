package smppserver

import (
	"slices"

	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
)

// Binds returns the addresses from which an application is bound to this node.
func (s *Server) Binds(a *apps.Application) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	addresses := []string{}
	for session := range s.sessions {
		if session.application == a {
			addresses = append(addresses, session.conn.RemoteAddr().String())
		}
	}
	slices.Sort(addresses)
	return addresses
}
