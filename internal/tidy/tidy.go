// Package tidy holds the small normalisations that the Gait formats apply to
// names, lists and paths before they compare or hash them.
package tidy

import (
	"path"
	"slices"
	"strings"
	"unicode/utf8"
)

// Trim removes surrounding white space.
func Trim[S ~string](s S) S { return S(strings.TrimSpace(string(s))) }

// Lower trims and lower-cases. Invalid UTF-8 is only trimmed, since lower-casing
// would repair it and hide it from the encoder that refuses it.
func Lower[S ~string](s S) S {
	trimmed := strings.TrimSpace(string(s))
	if lower := strings.ToLower(trimmed); lower != trimmed && utf8.ValidString(trimmed) {
		return S(lower)
	}
	return S(trimmed)
}

// Set returns the trimmed items, sorted, without empty ones and repeats. It
// never shares memory with items, and is nil when nothing is left.
func Set[S ~string](items []S) []S { return setOf(items, Trim[S]) }

// LowerSet is Set with each item lower-cased.
func LowerSet[S ~string](items []S) []S { return setOf(items, Lower[S]) }

func setOf[S ~string](items []S, clean func(S) S) []S {
	var out []S
	for _, item := range items {
		if item = clean(item); item != "" {
			if out == nil {
				out = make([]S, 0, len(items))
			}
			out = append(out, item)
		}
	}
	slices.Sort(out)
	return slices.Compact(out)
}

// Has reports whether a sorted set holds item.
func Has[S ~string](set []S, item S) bool {
	if len(set) <= 8 {
		return slices.Contains(set, item)
	}
	_, found := slices.BinarySearch(set, item)
	return found
}

// CSV splits at commas, trims each part and drops the empty ones.
func CSV(s string) []string {
	var out []string
	for part := range strings.SplitSeq(s, ",") {
		if part = strings.TrimSpace(part); part != "" {
			out = append(out, part)
		}
	}
	return out
}

// Join is strings.Join for any string type.
func Join[S ~string](items []S, sep string) string {
	return strings.Join(Convert[string](items), sep)
}

// Convert copies a list of one string type into another.
func Convert[To, From ~string](items []From) []To {
	if items == nil {
		return nil
	}
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = To(item)
	}
	return out
}

var bare = strings.NewReplacer("_", "", "-", "", " ", "")

// Resembles reports whether typed is word but for letter case, "_", "-", spaces
// and one slip of at most two neighbouring characters.
func Resembles(typed, word string) bool {
	a, b := bare.Replace(Lower(typed)), bare.Replace(Lower(word))
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return max(len(a), len(b)) <= 2
}

// Path reads every backslash as a slash and cleans the result, without the disk.
func Path(p string) string { return path.Clean(strings.ReplaceAll(p, `\`, "/")) }

// Under reports whether the clean path p is root or lies below it.
func Under(p, root string) bool {
	rest, ok := strings.CutPrefix(p, root)
	return ok && (rest == "" || rest[0] == '/' || root == "/")
}

// IsAbs reports whether a path with forward slashes starts at a root or a drive.
func IsAbs(p string) bool {
	if len(p) >= 2 && p[1] == ':' && (len(p) == 2 || p[2] == '/') {
		letter := p[0] | 0x20
		return 'a' <= letter && letter <= 'z'
	}
	return path.IsAbs(p)
}

// Clip cuts a name to about a kilobyte, so that a record which repeats it stays
// within its readers' limits. What was cut ends in an ellipsis.
func Clip(name string) string {
	const limit = 1024
	if len(name) <= limit {
		return name
	}
	return strings.ToValidUTF8(name[:limit], "") + "…"
}
