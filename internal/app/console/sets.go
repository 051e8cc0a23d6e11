package console

import (
	"net/http"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/proxy"
)

type set struct {
	// ID is empty for the instances of a type that belong to no set.
	ID        string     `json:"id"`
	NFType    string     `json:"nfType"`
	Instances []instance `json:"instances"`
}

type instance struct {
	ID         string `json:"id"`
	APIRoot    string `json:"apiRoot"`
	Embedded   bool   `json:"embedded"`
	Discovered bool   `json:"discovered"`
	// State is the first that holds of down, drained, overloaded and up.
	State       string `json:"state"`
	Drained     bool   `json:"drained"`
	Priority    int    `json:"priority"`
	Capacity    int    `json:"capacity"`
	InFlight    int    `json:"inFlight"`
	MaxInFlight int    `json:"maxInFlight"`
	Queued      int    `json:"queued"`
	// Load and Reduction are percentages, from the instance's LCI and OCI.
	Load      int `json:"load"`
	Reduction int `json:"reduction"`
}

func instanceOf(s proxy.InstanceStatus) instance {
	state := "up"
	switch {
	case s.Ejected:
		state = "down"
	case s.Drained:
		state = "drained"
	case s.Reduction > 0 || s.Queued > 0:
		state = "overloaded"
	}
	return instance{
		ID: s.ID.Instance, APIRoot: s.Root.String(), Embedded: s.Embedded, Discovered: s.Discovered, State: state, Drained: s.Drained,
		Priority: s.Priority, Capacity: s.Capacity, InFlight: s.InFlight, MaxInFlight: s.MaxInFlight, Queued: s.Queued,
		Load: s.Load, Reduction: s.Reduction,
	}
}

func (c *Console) serveSets(ctx *fasthttp.RequestCtx) {
	statuses := c.Proxy.Instances()
	// The discovered ones come last, in the order of a cache, which keeps changing.
	if first := slices.IndexFunc(statuses, func(s proxy.InstanceStatus) bool { return s.Discovered }); first >= 0 {
		key := func(s proxy.InstanceStatus) string { return s.NFType + s.ID.Set + s.ID.Instance + s.Root.String() }
		slices.SortFunc(statuses[first:], func(a, b proxy.InstanceStatus) int { return strings.Compare(key(a), key(b)) })
	}
	sets := []set{}
	for _, s := range statuses {
		i := slices.IndexFunc(sets, func(known set) bool { return known.ID == s.ID.Set && known.NFType == s.NFType })
		if i < 0 {
			i, sets = len(sets), append(sets, set{ID: s.ID.Set, NFType: s.NFType})
		}
		sets[i].Instances = append(sets[i].Instances, instanceOf(s))
	}
	admin.WriteJSON(ctx, http.StatusOK, struct {
		Sets []set `json:"sets"`
	}{sets})
}

// drainInstance takes an instance out of selection on POST, and puts it back on DELETE.
func (c *Console) drainInstance(ctx *fasthttp.RequestCtx) {
	id := strings.ToLower(admin.Param(ctx, "id"))
	if !c.Proxy.DrainInstance(id, ctx.IsPost()) {
		admin.Fail(ctx, http.StatusNotFound, "no instance has this ID; GET /api/sets lists them")
		return
	}
	c.Log.Info("an operator changed an instance", zap.String("instance", id), zap.Bool("drained", ctx.IsPost()))
	ctx.SetStatusCode(http.StatusNoContent)
}
