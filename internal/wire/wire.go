// Package wire holds what every Gait v1 document has in common.
package wire

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/rfc8785"
)

const (
	// SchemaVersion is the schema_version of every document that toolgate writes.
	SchemaVersion = "1.0.0"
	// Producer is the producer_version of every document that toolgate writes.
	Producer = "0.1.0"
)

// Epoch is the time that the formats use where a clock would spoil determinism.
func Epoch() time.Time { return time.Date(1980, time.January, 1, 0, 0, 0, 0, time.UTC) }

var majorOne = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^1(\.\d+){0,2}([-+][\w.+-]+)?$`) })

// CheckSchema refuses a foreign schema_id and an unknown major version.
func CheckSchema(id, version, wantID string) error {
	if id != wantID {
		return fmt.Errorf("schema_id is \"%s\", want %q", rfc8785.Shorten(id), wantID)
	}
	if version != SchemaVersion && !majorOne().MatchString(version) {
		return fmt.Errorf("schema_version is \"%s\"; only major version 1 is supported", rfc8785.Shorten(version))
	}
	return nil
}

var anyMajor = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^([1-9])(\.\d+){0,2}([-+][\w.+-]+)?$`) })

// Major is [CheckSchema] for a format with major versions from 1 to newest. It
// returns the document's.
func Major(id, version, wantID string, newest int) (int, error) {
	if err := CheckSchema(id, SchemaVersion, wantID); err != nil {
		return 0, err
	}
	// The plain form comes first, so that a short-lived process compiles no pattern.
	wellFormed := len(version) == len("1.0.0") && version[1:] == ".0.0" || anyMajor().MatchString(version)
	if wellFormed {
		major := int(version[0]) - '0'
		if major >= 1 && major <= newest {
			return major, nil
		}
	}
	return 0, fmt.Errorf("schema_version is \"%s\"; only major versions 1 to %d are supported", rfc8785.Shorten(version), newest)
}

// ID returns the first 24 hex digits of the SHA-256 of the joined parts.
func ID(sep string, parts ...string) string {
	buf := make([]byte, 0, 256)
	for i, part := range parts {
		if i > 0 {
			buf = append(buf, sep...)
		}
		buf = append(buf, part...)
	}
	sum := sha256.Sum256(buf)
	var id [24]byte
	hex.Encode(id[:], sum[:12])
	return string(id[:])
}

// Indent encodes v as the formats store a document in a file of its own:
// indented by two spaces, with a final newline.
func Indent(v any) ([]byte, error) {
	data, err := json.Marshal(v, json.Deterministic(true), jsontext.WithIndent("  "))
	if err != nil {
		return nil, err
	}
	return append(data, '\n'), nil
}

// OneOf returns an error, which lists the choices, unless value is one of them.
func OneOf[S ~string](value S, choices ...S) error {
	names := make([]string, 0, 16)
	for _, choice := range choices {
		if choice == value {
			return nil
		}
		names = append(names, string(choice))
	}
	return fmt.Errorf("\"%s\" is not one of %s", rfc8785.Shorten(string(value)), strings.Join(names, ", "))
}
