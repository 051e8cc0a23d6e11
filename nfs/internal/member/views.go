package member

import (
	"context"
	"maps"
	"slices"

	"github.com/sbiproxy/sbiproxy/nfs"
)

// collection is a table as an operator sees it.
type collection interface {
	listViews(ctx context.Context, prefix, cursor string, limit int) ([]nfs.Context, string, error)
	view(ctx context.Context, id string) (nfs.Context, error)
}

func (r *running) Collections() []string { return slices.Sorted(maps.Keys(r.m.collections)) }

func (r *running) List(ctx context.Context, name, prefix, cursor string, limit int) ([]nfs.Context, string, error) {
	if c := r.m.collections[name]; c != nil {
		return c.listViews(ctx, prefix, cursor, limit)
	}
	return nil, "", nfs.ErrNotFound
}

func (r *running) Lookup(ctx context.Context, name, id string) (nfs.Context, error) {
	if c := r.m.collections[name]; c != nil {
		return c.view(ctx, id)
	}
	return nfs.Context{}, nfs.ErrNotFound
}

func (t *Table[T]) listViews(ctx context.Context, prefix, cursor string, limit int) ([]nfs.Context, string, error) {
	items, next, err := t.List(ctx, prefix, cursor, limit)
	views := make([]nfs.Context, len(items))
	for i, item := range items {
		views[i] = nfs.Context{ID: item.ID, Value: t.spec.View(item.Value)}
	}
	return views, next, err
}

func (t *Table[T]) view(ctx context.Context, id string) (nfs.Context, error) {
	item, err := t.Get(ctx, id)
	if err != nil {
		return nfs.Context{}, err
	}
	if item.Value == nil {
		return nfs.Context{}, nfs.ErrNotFound
	}
	return nfs.Context{ID: id, Value: t.spec.View(item.Value)}, nil
}
