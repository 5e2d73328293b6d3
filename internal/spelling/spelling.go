// Package spelling finds the word that someone meant to type.
package spelling

import (
	"math"
	"strings"
)

// Nearest returns the choice that is the fewest edits from word, letter case
// aside, or "" if there are no choices. A shared start counts in a choice's favour.
func Nearest(word string, choices []string) string {
	const longest = 100
	word = strings.ToLower(word[:min(len(word), longest)])
	best, least := "", math.MaxInt
	for _, choice := range choices {
		lower := strings.ToLower(choice)
		score := 2*distance(word, lower) - min(sharedStart(word, lower), 4)
		if score < least {
			best, least = choice, score
		}
	}
	return best
}

func sharedStart(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// distance counts the insertions, deletions and replacements from a to b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
