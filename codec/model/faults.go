package model

import (
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Bounds on what an answer repeats of a bad body.
const (
	mostFaults     = 16
	longestPointer = 256
)

// severity orders faults: an answer has the cause of the worst.
type severity uint8

const (
	partMissing severity = iota
	optionalIncorrect
	mandatoryIncorrect
	mandatoryMissing
	malformed
)

var causeOfSeverity = [...]string{
	partMissing:        sbi.CauseSMSPayloadMissing,
	optionalIncorrect:  sbi.CauseOptionalIEIncorrect,
	mandatoryIncorrect: sbi.CauseMandatoryIEIncorrect,
	mandatoryMissing:   sbi.CauseMandatoryIEMissing,
	malformed:          sbi.CauseInvalidMsgFormat,
}

const (
	reasonMissing = "is missing"
	reasonNoPart  = "names no binary part of the body, or an empty one"
)

// faults collects the ways in which a body breaks its schema (TS 29.500 5.2.7.2).
type faults struct {
	problem *sbi.Problem
	worst   severity
}

func (f *faults) add(g severity, pointer, reason string) {
	subject := pointer
	switch {
	case pointer == "":
		g, subject = malformed, "the body"
	case len(pointer) > longestPointer:
		pointer = strings.ToValidUTF8(pointer[:longestPointer], "")
		subject = pointer
	}
	if f.problem == nil || g > f.worst {
		worse := sbi.Problemf(http.StatusBadRequest, causeOfSeverity[g], "%s %s", subject, reason)
		if f.problem != nil {
			worse.InvalidParams = f.problem.InvalidParams[:min(len(f.problem.InvalidParams), mostFaults-1)]
		}
		f.problem, f.worst = worse, g
	}
	if pointer != "" && len(f.problem.InvalidParams) < mostFaults {
		f.problem = f.problem.WithParam(pointer, reason)
	}
}

// full reports whether a fault of this severity would change nothing.
func (f *faults) full(g severity) bool {
	return f.problem != nil && g <= f.worst && len(f.problem.InvalidParams) == mostFaults
}

// mustBe words the fault of a value that does not start with the given octet.
func mustBe(opener byte) string {
	switch opener {
	case '{':
		return "must be an object"
	case '[':
		return "must be an array"
	case '"':
		return "must be a string"
	}
	return "must be a number"
}

// opens reports whether c starts a value of the kind that opener stands for.
// '0' stands for a number.
func opens(c, opener byte) bool { return c == opener || opener == '0' && (c == '-' || c-'0' <= 9) }
