package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

// batchesAgreeWithAMap applies random batches to a grouped table. It has more records
// than a folder keeps apart as recent, and groups on both sides of largeGroup.
func batchesAgreeWithAMap(t *testing.T, s Batcher) {
	const table = GroupedPrefix + "model"
	ctx, model, random := t.Context(), map[string]Record{}, rand.New(rand.NewPCG(1, 2))
	inGroup := func(records map[string]Record, group string) (ids []string) {
		return slices.DeleteFunc(slices.Sorted(maps.Keys(records)), func(id string) bool { return !strings.HasPrefix(id, group+GroupSeparator) })
	}
	for round := range 120 {
		group := []string{"a", "ab", "\xff"}[random.IntN(3)]
		var b Batch
		var refusal error
		next, size := maps.Clone(model), len(inGroup(model, group))
		for _, n := range random.Perm(400)[:30] {
			id := fmt.Sprint(group, GroupSeparator, n)
			w := Write{Key: Key{table, id}, Cond: Condition{Version: model[id].Version}, MaxInGroup: 280, Optional: random.IntN(20) > 0}
			if random.IntN(5) > 0 {
				w.Record = record(id)
				w.Record.Due = []time.Time{{}, noon, noon.Add(time.Hour)}[random.IntN(3)]
			}
			var refused error
			switch _, exists := model[id]; {
			case random.IntN(20) == 0:
				w.Cond.Version, refused = 2, ErrConflict
			case w.deletes():
				delete(next, id)
			case !exists && size >= w.MaxInGroup:
				refused = ErrGroupFull
			case !exists:
				size++
				fallthrough
			default:
				next[id] = w.Record
			}
			if b.Writes = append(b.Writes, w); refusal == nil && !w.Optional {
				refusal = refused
			}
		}
		if want(t, s.Apply(ctx, &b), refusal); refusal == nil {
			model = next
		}
		if round%10 != 9 {
			continue
		}
		entries := listAll(t, func(cursor string) (Page, error) { return s.List(ctx, table, group+GroupSeparator, cursor, 70) })
		if !slices.EqualFunc(entries, inGroup(model, group), func(e Entry, id string) bool { return e.ID == id && same(e.Record, model[id]) }) {
			t.Fatalf("round %d: the group's %d records differ", round, len(entries))
		}
		for group, wanted := range map[string]int{group: len(entries), "": len(model)} {
			if n, err := s.Count(ctx, table, group); err != nil || n != wanted {
				t.Fatalf("round %d: counted %d in %q, %v; want %d", round, n, group, err, wanted)
			}
		}
		due := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(id string) bool { return !model[id].Due.Equal(noon) })
		if got, err := s.Due(ctx, table, noon, 1<<16); err != nil || !slices.Equal(slices.Sorted(slices.Values(got)), due) {
			t.Fatalf("round %d: %d are due, %v; want %d", round, len(got), err, len(due))
		}
	}
}
