package console

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/nfs"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
	storeTimeout    = 5 * time.Second
)

// collections lists what can be looked at, as "smsf/contexts".
func (c *Console) collections() []string {
	paths := []string{}
	for _, nfType := range slices.Sorted(maps.Keys(c.NFs)) {
		for _, collection := range c.NFs[nfType].Collections() {
			paths = append(paths, strings.ToLower(nfType)+"/"+collection)
		}
	}
	return paths
}

// countContexts lists the collections with the number of records in each.
func (c *Console) countContexts(ctx *fasthttp.RequestCtx) {
	type collection struct {
		Path  string `json:"path"`
		Count int    `json:"count"`
	}
	var tables map[string]int
	var err error
	if c.Store != nil {
		bounded, cancel := context.WithTimeout(context.Background(), storeTimeout)
		defer cancel()
		tables, err = c.Store.Tables(bounded)
	}
	all := []collection{}
	for _, path := range c.collections() {
		all = append(all, collection{path, tables[tableName.Replace(path)]})
	}
	answerFromStore(ctx, err, struct {
		Collections []collection `json:"collections"`
	}{all})
}

// tableName turns ip_sm_gw/routes into the name that it is stored under, ip-sm-gw.routes.
var tableName = strings.NewReplacer("_", "-", "/", ".")

// collectionOf returns what the path names, or answers 404.
func (c *Console) collectionOf(ctx *fasthttp.RequestCtx) (nf nfs.NF, collection string, ok bool) {
	nf, collection = c.NFs[strings.ToUpper(admin.Param(ctx, "nfType"))], admin.Param(ctx, "collection")
	if ok = nf != nil && slices.Contains(nf.Collections(), collection); !ok {
		admin.Fail(ctx, http.StatusNotFound, "this node has no such collection; it has %v", c.collections())
	}
	return nf, collection, ok
}

func (c *Console) listContexts(ctx *fasthttp.RequestCtx) {
	nf, collection, ok := c.collectionOf(ctx)
	if !ok {
		return
	}
	limit, ok := integerQuery(ctx, "limit", defaultPageSize, 1, maxPageSize)
	if !ok {
		return
	}
	bounded, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	query := ctx.QueryArgs()
	page, next, err := nf.List(bounded, collection, string(query.Peek("prefix")), string(query.Peek("cursor")), limit)
	answerFromStore(ctx, err, struct {
		Contexts []nfs.Context `json:"contexts"`
		Next     string        `json:"next"`
	}{append([]nfs.Context{}, page...), next})
}

func (c *Console) lookUpContext(ctx *fasthttp.RequestCtx) {
	nf, collection, ok := c.collectionOf(ctx)
	if !ok {
		return
	}
	bounded, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	found, err := nf.Lookup(bounded, collection, admin.Param(ctx, "id"))
	answerFromStore(ctx, err, found)
}

func answerFromStore(ctx *fasthttp.RequestCtx, err error, value any) {
	switch {
	case errors.Is(err, nfs.ErrNotFound):
		admin.Fail(ctx, http.StatusNotFound, "there is no such context")
	case err != nil:
		admin.Fail(ctx, http.StatusServiceUnavailable, "cannot read the store: %v", err)
	default:
		admin.WriteJSON(ctx, http.StatusOK, value)
	}
}
