package store

import (
	"context"
	"fmt"
)

// AsBatcher returns s if it is a Batcher. For any other Store it returns one that
// checks a batch's conditions and then writes its records one by one, so that a
// failure half-way leaves a part of the batch written.
func AsBatcher(s Store) Batcher {
	if b, ok := s.(Batcher); ok {
		return b
	}
	return unbatched{s}
}

type unbatched struct{ Store }

func (u unbatched) Apply(ctx context.Context, b *Batch) error {
	if err := b.validate(); err != nil {
		return err
	}
	if len(b.Writes) > 1 || len(b.Writes) == 1 && b.Writes[0].MaxInGroup > 0 {
		if err := b.judge(liveSnapshot{ctx, u}); err != nil {
			return err
		}
	}
	written := map[Key]bool{}
	for i := range b.Writes {
		w := &b.Writes[i]
		if w.Created = false; w.Refusal != nil {
			continue
		}
		cond := w.Cond
		cond.AnyVersion = cond.AnyVersion || written[w.Key]
		var err error
		if w.deletes() {
			err = u.Delete(ctx, w.Key, cond)
		} else {
			err = u.Put(ctx, w.Key, w.Record, cond)
		}
		switch {
		case err == nil:
			written[w.Key] = true
			ctx = context.WithoutCancel(ctx)
		case w.Optional:
			w.Refusal = err
		case len(written) > 0:
			return fmt.Errorf("%w: %s", ErrUncertain, err.Error())
		default:
			w.Refusal = err
			return err
		}
	}
	if b.Release != nil {
		_ = u.Release(ctx, *b.Release) // else it runs out
	}
	return nil
}

func (u unbatched) Count(ctx context.Context, table, group string) (n int, err error) {
	if group == "" {
		tables, err := u.Tables(ctx)
		return tables[table], err
	}
	for cursor := ""; ; {
		page, err := u.List(ctx, table, group+GroupSeparator, cursor, exportPage)
		if n, cursor = n+len(page.Entries), page.Next; err != nil || cursor == "" {
			return n, err
		}
	}
}

// liveSnapshot asks the store each time, and leaves fences to the writes.
type liveSnapshot struct {
	ctx context.Context
	s   Batcher
}

func (l liveSnapshot) version(key Key) (Version, error) {
	record, err := l.s.Get(l.ctx, key)
	return record.Version, err
}

func (l liveSnapshot) groupSize(group Key) (int, error) {
	return l.s.Count(l.ctx, group.Table, group.ID)
}

func (liveSnapshot) fence(*Lease) error { return nil }
