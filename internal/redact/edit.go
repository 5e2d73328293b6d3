package redact

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// An edit replaces the bytes from start up to end.
type edit struct {
	start, end int
	with       string
}

// merge sorts edits, and makes one of those that overlap.
func merge(edits []edit) []edit {
	if len(edits) < 2 {
		return edits
	}
	slices.SortStableFunc(edits, func(a, b edit) int { return cmp.Or(a.start-b.start, b.end-a.end) })
	merged := edits[:1]
	for _, e := range edits[1:] {
		last := &merged[len(merged)-1]
		switch {
		case e.start >= last.end:
			merged = append(merged, e)
		case e.end > last.end:
			last.end = e.end
			last.with = Mark
		}
	}
	return merged
}

// splice applies edits that are in order and apart.
func splice(text []byte, edits []edit) []byte {
	if len(edits) == 0 {
		return text
	}
	size := len(text)
	for _, e := range edits {
		size += len(e.with) - (e.end - e.start)
	}
	out := make([]byte, 0, size)
	done := 0
	for _, e := range edits {
		out = append(out, text[done:e.start]...)
		out = append(out, e.with...)
		done = e.end
	}
	return append(out, text[done:]...)
}

// escaped spells an edit's replacement inside a JSON string.
var escaped = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// A spelling is the inside of a JSON string, and a place in it that only moves on.
type spelling struct {
	raw             []byte
	offset, decoded int
}

// offsetOf returns where a byte of the string's text is spelled.
func (s *spelling) offsetOf(decoded int) int {
	for s.decoded < decoded {
		if s.raw[s.offset] != '\\' {
			s.offset++
			s.decoded++
			continue
		}
		r, size := readEscape(s.raw[s.offset:])
		s.offset += size
		s.decoded += utf8.RuneLen(r)
	}
	return s.offset
}

// appendDecoded returns the text of the inside of a JSON string. Unlike the JSON
// library it keeps bytes that are not UTF-8, as offsetOf expects.
func appendDecoded(out, raw []byte) []byte {
	for {
		plain := slices.Index(raw, '\\')
		if plain < 0 {
			return append(out, raw...)
		}
		r, size := readEscape(raw[plain:])
		out = utf8.AppendRune(append(out, raw[:plain]...), r)
		raw = raw[plain+size:]
	}
}

// readEscape reads the well-formed escape that raw starts with.
func readEscape(raw []byte) (r rune, size int) {
	const unicodeEscape = len(`\u0000`)
	if raw[1] != 'u' {
		return rune("\"\\/\b\f\n\r\t"[strings.IndexByte(`"\/bfnrt`, raw[1])]), 2
	}
	r = readHex(raw[2:unicodeEscape])
	if !utf16.IsSurrogate(r) {
		return r, unicodeEscape
	}
	rest := raw[unicodeEscape:]
	if len(rest) >= unicodeEscape && rest[0] == '\\' && rest[1] == 'u' {
		pair := utf16.DecodeRune(r, readHex(rest[2:unicodeEscape]))
		if pair != utf8.RuneError {
			return pair, 2 * unicodeEscape
		}
	}
	return utf8.RuneError, unicodeEscape
}

func readHex(digits []byte) rune {
	n, _ := strconv.ParseUint(string(digits), 16, 16) // the decoder has checked them
	return rune(n)
}
