package node

import (
	"slices"
	"testing"
)

func TestAReloadNamesWhatEmbeddedNFsDoNotFollow(t *testing.T) {
	const (
		smsf    = "sets: [{id: s, nfType: SMSF, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, embedded: true}]}]\n"
		changes = "limits: {body: 1MiB, jsonDepth: 8, owners: 5}\npriority: {mps: 7}\n"
	)
	for sets, want := range map[string][]string{
		"":   {"limits.owners"},
		smsf: {"limits.body", "limits.jsonDepth", "limits.owners", "priority.mps"},
	} {
		if got := fixedChanges(parse(t, sets), parse(t, sets+changes)); !slices.Equal(got, want) {
			t.Errorf("with %q, %v wait for a restart; want %v", sets, got, want)
		}
	}
}
