// Package ims tests SMS over IMS on whole nodes: between Kamailio and SIPp, and with the
// lab's simulated IMS phones beside NAS devices and applications.
package ims
