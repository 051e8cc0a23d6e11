package store

import (
	"iter"
	"slices"
	"sort"
)

// sortedSet keeps strings in order, in chunks, so that a change moves few of them.
type sortedSet struct{ chunks [][]string }

const maxChunk = 512

// find returns where s is or would go.
func (set *sortedSet) find(s string) (chunk, index int, found bool) {
	if len(set.chunks) == 0 {
		return 0, 0, false
	}
	chunk = sort.Search(len(set.chunks)-1, func(i int) bool { return set.chunks[i+1][0] > s })
	index, found = slices.BinarySearch(set.chunks[chunk], s)
	return chunk, index, found
}

func (set *sortedSet) add(s string) {
	if len(set.chunks) == 0 {
		set.chunks = [][]string{{s}}
		return
	}
	c, i, found := set.find(s)
	if found {
		return
	}
	chunk := slices.Insert(set.chunks[c], i, s)
	if half := len(chunk) / 2; len(chunk) >= maxChunk {
		set.chunks = slices.Insert(set.chunks, c+1, slices.Clone(chunk[half:]))
		chunk = slices.Clone(chunk[:half])
	}
	set.chunks[c] = chunk
}

func (set *sortedSet) remove(s string) {
	c, i, found := set.find(s)
	if !found {
		return
	}
	if set.chunks[c] = slices.Delete(set.chunks[c], i, i+1); len(set.chunks[c]) == 0 {
		set.chunks = slices.Delete(set.chunks, c, c+1)
	}
}

// from yields the strings that are not less than first.
func (set *sortedSet) from(first string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for c, i, _ := set.find(first); c < len(set.chunks); c, i = c+1, 0 {
			for _, s := range set.chunks[c][i:] {
				if !yield(s) {
					return
				}
			}
		}
	}
}

// count returns how many strings are not less than first, and less than end.
func (set *sortedSet) count(first, end string) int {
	from, i, _ := set.find(first)
	to, j, _ := set.find(end)
	for _, chunk := range set.chunks[from:to] {
		j += len(chunk)
	}
	return j - i
}
