package node

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/admin"
)

// Reload reads the settings again and applies the sets, limits and rules. It
// returns the keys whose change waits for a restart. After an error the old
// settings stay.
func (n *Node) Reload() (needRestart []string, err error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	next, err := n.loadAgain()
	if err != nil {
		n.log.Error("reload refused; the old settings stay", zap.Error(err))
		return nil, err
	}
	n.logWarnings(next)
	n.proxy.Configure(proxySettings(next, n.routes(next)))
	if level, err := zap.ParseAtomicLevel(next.Log.Level); err == nil && n.options.Level != nil {
		n.options.Level.SetLevel(level.Level())
	}
	n.current.Store(next)
	if n.centre != nil {
		n.centre.SetSubscribers(subscribersOf(&next.SMSC))
	}
	n.log.Info("settings reloaded")
	if needRestart = fixedChanges(n.config, next); len(needRestart) > 0 {
		n.log.Warn("some changes wait for a restart", zap.Strings("keys", needRestart))
	}
	return needRestart, nil
}

func (n *Node) loadAgain() (*configs.Config, error) {
	if n.options.Load == nil {
		return nil, errors.New("the node was started without a config file")
	}
	next, err := n.options.Load()
	if err != nil {
		return nil, err
	}
	if was, is := embeddedOf(n.config), embeddedOf(next); !slices.Equal(was, is) {
		return nil, fmt.Errorf("the embedded instances would change from %v to %v; that takes a restart", was, is)
	}
	return next, nil
}

func embeddedOf(c *configs.Config) []string {
	var names []string
	for _, set := range c.Sets {
		for _, i := range set.Instances {
			if i.Embedded {
				names = append(names, fmt.Sprintf("%s %s in %s", set.NFType, i.ID, strings.ToLower(set.ID)))
			}
		}
	}
	slices.Sort(names)
	return names
}

// reloadable lists the keys that a reload applies, a section standing for all its keys.
var reloadable = []string{
	"fqdn", "inspect", "allowTargets", "nextHops", "maxForwardHops", "timeouts", "retry", "overload", "priority", "sets",
	"limits.body", "limits.headers", "limits.streams", "limits.connections", "limits.jsonDepth", "limits.inFlight",
	"log.level", "log.access", "sms.policy", "smsc.subscribers", "smsc.subscribersFile",
}

// fixedChanges lists the changed keys that a reload does not apply, or not everywhere.
func fixedChanges(was, is *configs.Config) []string {
	keys := changedKeys("", reflect.ValueOf(was).Elem(), reflect.ValueOf(is).Elem())
	if len(embeddedOf(was)) == 0 {
		return keys
	}
	// The proxy follows these, but the embedded NFs keep what they started with.
	for key, changed := range map[string]bool{
		"limits.body":      was.Limits.Body != is.Limits.Body,
		"limits.jsonDepth": was.Limits.JSONDepth != is.Limits.JSONDepth,
		"priority.mps":     was.Priority.MPS != is.Priority.MPS,
	} {
		if changed {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

func changedKeys(section string, was, is reflect.Value) []string {
	var keys []string
	for i := range was.NumField() {
		name := was.Type().Field(i).Tag.Get("yaml")
		key := section + name
		switch {
		case name == "" || slices.Contains(reloadable, key) || reflect.DeepEqual(was.Field(i).Interface(), is.Field(i).Interface()):
		case slices.ContainsFunc(reloadable, func(inner string) bool { return strings.HasPrefix(inner, key+".") }):
			keys = append(keys, changedKeys(key+".", was.Field(i), is.Field(i))...)
		default:
			keys = append(keys, key)
		}
	}
	return keys
}

func (n *Node) serveReload(ctx *fasthttp.RequestCtx) {
	needRestart, err := n.Reload()
	if err != nil {
		admin.Fail(ctx, http.StatusUnprocessableEntity, "the old settings stay: %v", err)
		return
	}
	admin.WriteJSON(ctx, http.StatusOK, struct {
		NeedRestart []string `json:"needRestart"`
	}{append([]string{}, needRestart...)})
}
