package smsc

import (
	"context"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// ApplicationOptions configure the applications' side.
type ApplicationOptions struct{}

func newApplications(*member.Member, message.Centre, *Options) (message.Applications, error) {
	return noApplications{}, nil
}

type noApplications struct{}

func (noApplications) Owns(string) bool { return false }

func (noApplications) Receive(context.Context, *member.Tx, *message.Message) error {
	return message.ErrUnknownNumber
}

func (noApplications) Finished(context.Context, *member.Tx, *message.Message, message.Result) error {
	return nil
}
