// Package dropin tests whole nodes as the SCP of a core: with an NRF, with other
// SCPs, with TLS and with access tokens. It has no code but its tests.
package dropin
