// Package testshark has tshark read captures for tests, which it skips where there is none.
package testshark

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// Read returns what tshark prints for a capture file, with an empty profile and in UTC.
func Read(t testing.TB, file []byte, args ...string) string {
	t.Helper()
	tshark := exec.CommandContext(t.Context(), testenv.Program(t, "tshark"), append([]string{"-r", "-"}, args...)...)
	var complaints strings.Builder
	tshark.Stdin, tshark.Stderr, tshark.Env = bytes.NewReader(file), &complaints, []string{"HOME=" + t.TempDir(), "TZ=UTC"}
	out, err := tshark.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s%s", err, out, &complaints)
	}
	return string(out)
}

// ReadPDUs is Read for bare PDUs, each of which goes to the named dissector.
func ReadPDUs(t testing.TB, dissector string, pdus [][]byte, args ...string) string {
	t.Helper()
	// A pcap file whose link type is the first for private use. Appending integers cannot fail.
	file, _ := binary.Append(nil, binary.LittleEndian, []uint32{0xa1b2c3d4, 4<<16 | 2, 0, 0, 65535, 147})
	for _, pdu := range pdus {
		file, _ = binary.Append(file, binary.LittleEndian, []uint32{0, 0, uint32(len(pdu)), uint32(len(pdu))})
		file = append(file, pdu...)
	}
	return Read(t, file, append([]string{"-o", `uat:user_dlts:"User 0 (DLT=147)","` + dissector + `","0","","0",""`}, args...)...)
}
