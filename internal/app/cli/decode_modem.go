package cli

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
)

// modemResponse matches a line of TS 27.005 that announces a PDU. Its last number
// is the length of the TPDU, and hex follows it. In text mode, other things do.
var modemResponse = regexp.MustCompile(`(?i)(?:\+(?:CMGR|CMGL|CMT|CDS):|AT\+CMG[SW]=)(?:[^\r\n]*?(\d+)[\s>]+([[:xdigit:]]{12,})(?:[\s"\x1a]|$))?`)

// explainModemOutput explains each message of a pasted session with a modem.
func explainModemOutput(out io.Writer, text, layer string) error {
	var faults []error
	shown := 0
	for _, match := range modemResponse.FindAllStringSubmatch(text, -1) {
		if match[2] == "" {
			continue
		}
		if shown++; shown > 1 {
			fmt.Fprintln(out)
		}
		if err := explainModemPDU(out, match[1], match[2], layer); err != nil {
			faults = append(faults, fmt.Errorf("message %d: %w", shown, err))
		}
	}
	if shown == 0 {
		return errors.New("the modem's answer holds no PDU; if it is in text mode, send AT+CMGF=0 and read the message again")
	}
	return errors.Join(faults...)
}

func explainModemPDU(out io.Writer, length, digits, layer string) error {
	pdu, err := parseHex(digits)
	if err != nil {
		return err
	}
	// Where the stated length covers all octets, the modem may have left out the address.
	if layer == "" && length != strconv.Itoa(len(pdu)) {
		layer = "modem"
	}
	return explainPDU(out, pdu, layer)
}
