package demo

import (
	"context"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
)

const mainUDMID = "1ab00000-0000-4000-8000-0000000000d0"

// mainUDM is a second front end of the lab's UDM, which the proxy prefers. The
// lab's own becomes the spare.
type mainUDM struct {
	udm         *lab.UDM
	server      *sbihttp.Server
	spare       sbi.APIRoot
	redirecting atomic.Bool
}

func addMainUDM(l *node.Lab) (u *mainUDM, err error) {
	set := &l.Config.Sets[slices.IndexFunc(l.Config.Sets, func(s configs.Set) bool { return s.NFType == sbi.NFTypeUDM })]
	instance := set.Instances[0]
	u = &mainUDM{udm: l.UDM, spare: instance.APIRoot}
	if u.server, err = sbihttp.Listen("127.0.0.1:0", u); err != nil {
		return nil, err
	}
	instance.ID, instance.APIRoot.Authority = mainUDMID, u.server.Addr()
	set.Instances[0].Priority = instance.Priority + 1
	set.Instances, set.SharedState = append(set.Instances, instance), true
	return u, nil
}

// ServeSBI redirects as TS 29.500 6.10.9.1 says, while it is told to.
func (u *mainUDM) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	if !u.redirecting.Load() {
		return u.udm.ServeSBI(ctx, req)
	}
	resp := &sbi.Message{Status: http.StatusTemporaryRedirect}
	resp.Header.Add(sbi.HeaderLocation, u.spare.String()+req.Path)
	resp.Header.Add(sbi.HeaderTargetNFID, "nfinst="+lab.UDMID)
	return resp
}
