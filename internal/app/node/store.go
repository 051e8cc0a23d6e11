package node

import (
	"context"
	"net/http"
	"path/filepath"
	"sync"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/base/gcpace"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// openStore comes before the proxy, whose routes depend on the kind of store.
func (n *Node) openStore() (err error) {
	c := n.config
	if len(embeddedOf(c)) == 0 {
		return nil
	}
	gcpace.Start()
	n.store, err = store.Open(string(c.Store), store.Options{
		Password: string(c.Redis.Password), Timeout: c.Redis.Timeout, SkipReplicas: !c.Redis.WaitForReplicas,
		Logger: n.log, Registerer: n.registry,
	})
	if err != nil {
		return err
	}
	n.log.Info("the embedded NFs keep their state", zap.Stringer("store", c.Store))
	n.onClose = append(n.onClose, func() {
		if err := n.store.Close(); err != nil {
			n.log.Error("closing the store", zap.Error(err))
		}
	})
	return nil
}

func (n *Node) storeIsShared() bool { return n.store != nil && n.store.Shared() }

// serveBackup writes a backup into the store's own folder. It is not sent,
// since the admin port shows no buffered data.
func (n *Node) serveBackup() fasthttp.RequestHandler {
	var writing sync.Mutex
	return func(ctx *fasthttp.RequestCtx) {
		if n.store == nil || n.store.Shared() || n.config.Store == "memory" {
			admin.Fail(ctx, http.StatusConflict, "this node keeps no state in a folder; for Redis, run 'sbiproxy store export'")
			return
		}
		if !writing.TryLock() {
			admin.Fail(ctx, http.StatusConflict, "a backup is being written already")
			return
		}
		defer writing.Unlock()
		file := filepath.Join(string(n.config.Store), "backup.jsonl")
		records, err := store.ExportFile(context.Background(), n.store, file)
		if err != nil {
			admin.Fail(ctx, http.StatusInternalServerError, "no backup was written: %v", err)
			return
		}
		admin.WriteJSON(ctx, http.StatusOK, struct {
			File    string `json:"file"`
			Records int    `json:"records"`
		}{file, records})
	}
}
