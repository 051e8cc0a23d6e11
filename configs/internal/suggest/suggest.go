// Package suggest helps an error message say what was probably meant.
package suggest

import "strings"

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// Nearest returns the candidate that word is most likely a slip for.
func Nearest[T ~string](word string, candidates []T) (best T, ok bool) {
	word = separators.Replace(strings.ToLower(word))
	limit := min(3, max(1, len(word)/3))
	for _, candidate := range candidates {
		name := separators.Replace(strings.ToLower(string(candidate)))
		if max(len(word)-len(name), len(name)-len(word)) > limit {
			continue
		}
		if d := editDistance(word, name); d <= limit {
			best, ok, limit = candidate, true, d-1
		}
	}
	return best, ok
}

// editDistance counts insertions, deletions, substitutions and swaps of
// neighbours.
func editDistance(a, b string) int {
	twoAbove, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		twoAbove, above, row = above, row, twoAbove
		row[0] = i
		for j := 1; j <= len(b); j++ {
			substitute := above[j-1]
			if a[i-1] != b[j-1] {
				substitute++
			}
			row[j] = min(substitute, above[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], twoAbove[j-2]+1)
			}
		}
	}
	return row[len(b)]
}

// List joins words with commas.
func List[T ~string](words []T) string {
	var text []string
	for _, word := range words {
		text = append(text, string(word))
	}
	return strings.Join(text, ", ")
}
