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

const mainCentreID = "1ab00000-0000-4000-8000-0000000000c0"

// mainCentre is a second front end of the lab's service centre, which the proxy
// prefers. The lab's own becomes the spare.
type mainCentre struct {
	centre      *lab.Centre
	server      *sbihttp.Server
	spare       sbi.APIRoot
	redirecting atomic.Bool
}

func addMainCentre(l *node.Lab) (c *mainCentre, err error) {
	set := &l.Config.Sets[slices.IndexFunc(l.Config.Sets, func(s configs.Set) bool { return s.NFType == sbi.NFTypeSMSIWMSC })]
	instance := set.Instances[0]
	c = &mainCentre{centre: l.Centre, spare: instance.APIRoot}
	if c.server, err = sbihttp.Listen("127.0.0.1:0", c); err != nil {
		return nil, err
	}
	instance.ID, instance.APIRoot.Authority = mainCentreID, c.server.Addr()
	set.Instances[0].Priority = instance.Priority + 1
	set.Instances = append(set.Instances, instance)
	return c, nil
}

// ServeSBI redirects as TS 29.500 6.10.9.1 says, while it is told to.
func (c *mainCentre) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	if !c.redirecting.Load() {
		return c.centre.ServeSBI(ctx, req)
	}
	resp := &sbi.Message{Status: http.StatusTemporaryRedirect}
	resp.Header.Add(sbi.HeaderLocation, c.spare.String()+req.Path)
	resp.Header.Add(sbi.HeaderTargetNFID, "nfinst="+lab.CentreID)
	return resp
}
