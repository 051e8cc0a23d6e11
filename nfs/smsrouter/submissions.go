package smsrouter

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// The first octet of a TPDU (TS 23.040 9.2.3.1, 9.2.3.2, 9.2.3.25).
const (
	tpTypeMask = 0x03
	tpSubmit   = 0x01
	// These two are the one bit that may differ between a message and its repeat.
	tpRejectDuplicates = 0x04
	tpNoMoreMessages   = 0x04
)

const maxSubmissions = 8

// submissions are a phone's latest messages, oldest first.
type submissions []submission

type submission struct {
	digest  uint64
	expires time.Time
	// accepted is unset while the centre's answer is not known. Report is its SMS-SUBMIT-REPORT.
	accepted bool
	report   []byte
}

func newSubmissions(m *member.Member, limit int) *boundedTable[submissions] {
	return newBoundedTable(m, limit, member.Spec[submissions]{
		Name: "submissions", Append: appendSubmissions, Decode: decodeSubmissions,
		Expires: func(list *submissions) time.Time {
			if len(*list) == 0 {
				return time.Unix(1, 0)
			}
			// The time moves once a minute, so most writes leave the store's index alone.
			return (*list)[len(*list)-1].expires.Truncate(time.Minute).Add(time.Minute)
		},
	})
}

// submissionDigest covers the RP reference too. A phone that never steps its TP-MR can then
// still send one text twice.
func submissionDigest(rp sms.RP) uint64 {
	return digest(rp.Reference, rp.TPDU[0]&^tpRejectDuplicates, rp.TPDU[1:])
}

func digest(reference, first byte, rest []byte) uint64 {
	sum := sha256.Sum256(append(append(make([]byte, 0, 2+smsleg.MaxRPDU), reference, first), rest...))
	return binary.BigEndian.Uint64(sum[:])
}

// current returns those that have not expired. The list may be nil.
func (list *submissions) current(now time.Time) submissions {
	if list == nil {
		return nil
	}
	return slices.DeleteFunc(*list, func(s submission) bool { return !s.expires.After(now) })
}

func (list *submissions) with(s submission) *submissions {
	return new(append(slices.Clip((*list)[max(0, len(*list)+1-maxSubmissions):]), s))
}

// submissionHead is the digest, the expiry in milliseconds, the flag and the report's length.
const submissionHead = 8 + 8 + 1 + 1

func appendSubmissions(data []byte, list *submissions) []byte {
	for _, s := range *list {
		data = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(data, s.digest), uint64(s.expires.UnixMilli()))
		var accepted byte
		if s.accepted {
			accepted = 1
		}
		data = append(append(data, accepted, byte(len(s.report))), s.report...)
	}
	return data
}

func decodeSubmissions(_ byte, data []byte, list *submissions) error {
	for *list = make(submissions, 0, maxSubmissions); len(data) > 0; {
		if len(data) < submissionHead || len(data) < submissionHead+int(data[submissionHead-1]) {
			return errors.New("a submission is cut short")
		}
		end := submissionHead + int(data[submissionHead-1])
		*list = append(*list, submission{
			digest: binary.BigEndian.Uint64(data), expires: time.UnixMilli(int64(binary.BigEndian.Uint64(data[8:]))),
			accepted: data[16] != 0, report: data[submissionHead:end:end],
		})
		data = data[end:]
	}
	return nil
}
