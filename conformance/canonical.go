package conformance

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"unicode/utf16"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/gowebpki/jcs"

	"github.com/toolgate/toolgate/canon"
)

// An object is a decoded JSON object. Its numbers are doubles, as in RFC 8785.
type object = map[string]any

// decode reads strict JSON without package canon, whose faults would otherwise
// hide themselves.
func decode(data []byte) (v any, err error) {
	if err := jsonv2.Unmarshal(data, &v); err != nil {
		return nil, err
	}
	if deeperThan(canon.DefaultMaxDepth, v) {
		return nil, fmt.Errorf("it is nested deeper than the limit of %d", canon.DefaultMaxDepth)
	}
	return v, nil
}

func deeperThan(levels int, v any) bool {
	var items []any
	switch v := v.(type) {
	case object:
		items = slices.Collect(maps.Values(v))
	case []any:
		items = v
	default:
		return false
	}
	return levels == 0 || slices.ContainsFunc(items, func(item any) bool { return deeperThan(levels-1, item) })
}

// canonical returns the RFC 8785 form of a decoded value. jcs takes some malformed
// text for JSON, so it only ever gets text that was written here.
func canonical(v any) []byte {
	text := must(jcs.Transform(appendFalling(nil, []any{v})))
	return text[1 : len(text)-1]
}

// appendFalling writes keys in falling order: jcs inserts each into a list from
// the front, which in any other order takes quadratic time.
func appendFalling(text []byte, v any) []byte {
	switch v := v.(type) {
	case object:
		keys := make([][]uint16, 0, len(v))
		for key := range v {
			keys = append(keys, utf16.Encode([]rune(key)))
		}
		slices.SortFunc(keys, func(a, b []uint16) int { return slices.Compare(b, a) })
		text = append(text, '{')
		for i, units := range keys {
			if i > 0 {
				text = append(text, ',')
			}
			key := string(utf16.Decode(units))
			text = appendFalling(append(appendFalling(text, key), ':'), v[key])
		}
		return append(text, '}')
	case []any:
		text = append(text, '[')
		for i, item := range v {
			if i > 0 {
				text = append(text, ',')
			}
			text = appendFalling(text, item)
		}
		return append(text, ']')
	}
	return append(text, must(json.Marshal(v))...)
}

func sum(data []byte) string {
	digest := sha256.Sum256(data)
	return hex.EncodeToString(digest[:])
}

func digestOf(v any) string { return sum(canonical(v)) }

// without returns a shallow copy of o that lacks these members.
func without(o object, names ...string) object {
	rest := make(object, len(o))
	for name, value := range o {
		if !slices.Contains(names, name) {
			rest[name] = value
		}
	}
	return rest
}

// ownDigest is the digest of a manifest that holds its own digest as idMember.
func ownDigest(manifest object, idMember string) string {
	blank := without(manifest, "signatures")
	blank[idMember] = ""
	return digestOf(blank)
}
