// Package relay tests the real binary between peers that are not ours (net/http,
// nghttpd, nginx and HAProxy) while they, the network and the node itself fail.
package relay
