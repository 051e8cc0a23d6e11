// Package smpp tests the real binary's SMPP port with clients that we did not
// write: Kannel and Perl's Net::SMPP.
package smpp
