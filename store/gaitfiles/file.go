package gaitfiles

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/store"
)

const maxFile = 256 << 20

type item struct {
	value   []byte
	expires time.Time // zero for never
}

// content is a file's items, by key.
type content map[string]item

func (c content) entry(key string, now time.Time) (store.Entry, bool) {
	it, found := c[key]
	if !found {
		return store.Entry{}, false
	}
	e := store.Entry{Key: key, Value: it.value}
	if !it.expires.IsZero() {
		e.TTL = it.expires.Sub(now)
	}
	return e, true
}

// A format lays items out in a file. Its keys lack the file's prefix.
type format interface {
	decode(text []byte) (content, error)
	encode(c content) ([]byte, error)
}

type file struct {
	path, prefix string
	format       format
}

// load returns the items that have not expired.
func (f *file) load(now time.Time) (content, error) {
	text, err := textfile.Read(f.path, maxFile)
	if errors.Is(err, fs.ErrNotExist) {
		return content{}, nil
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", store.ErrUnavailable, err)
	}
	stored, err := f.format.decode(text)
	if err != nil {
		return nil, fmt.Errorf("%w: %w: %s: %w", store.ErrUnavailable, ErrDamaged, f.path, err)
	}
	live := content{}
	for key, it := range stored {
		if it.expires.IsZero() || it.expires.After(now) {
			live[f.prefix+key] = it
		}
	}
	return live, nil
}

func (f *file) save(c content) error {
	stored := content{}
	for key, it := range c {
		stored[strings.TrimPrefix(key, f.prefix)] = it
	}
	text, err := f.format.encode(stored)
	if err == nil && len(text) > maxFile {
		err = fmt.Errorf("%w: %s would pass %d MiB", canon.ErrLimit, f.path, maxFile>>20)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", store.ErrInvalid, err)
	}
	if err := durable.WriteFile(f.path, text); err != nil {
		return fmt.Errorf("%w: %w", store.ErrUnknownOutcome, err)
	}
	return nil
}

type header struct {
	SchemaID      string `json:"schema_id"`
	SchemaVersion string `json:"schema_version"`
}

func unmarshal(text []byte, v any, h *header, id string) error {
	if err := (canon.Limits{MaxBytes: maxFile}).Unmarshal(text, v); err != nil {
		return err
	}
	return wire.CheckSchema(cmp.Or(h.SchemaID, id), cmp.Or(h.SchemaVersion, wire.SchemaVersion), id)
}

// counterFormat is Gait's rate limit state. A counter's key tells when it expires.
type counterFormat struct{}

const counterSchemaID = "gait.gate.rate_limit_state"

type counterFile struct {
	header
	Counters []counter `json:"counters"`
}

type counter struct {
	Key   string `json:"key"`
	Count int    `json:"count"`
}

func (counterFormat) decode(text []byte) (content, error) {
	var f counterFile
	err := unmarshal(text, &f, &f.header, counterSchemaID)
	c := content{}
	for _, counter := range f.Counters {
		c[counter.Key] = item{[]byte(strconv.Itoa(max(counter.Count, 0))), counterExpiry(counter.Key)}
	}
	return c, err
}

// counterExpiry is a minute after the window's end, for a call that read the
// clock just before it waited for the lock.
func counterExpiry(key string) time.Time {
	parts := strings.SplitN(key, "|", 4)
	if len(parts) < 4 {
		return time.Time{}
	}
	start, err := time.Parse(time.RFC3339, parts[2])
	length := map[string]time.Duration{"minute": time.Minute, "hour": time.Hour}[parts[0]]
	if err != nil || length == 0 {
		return time.Time{}
	}
	return start.Add(length + time.Minute)
}

func (counterFormat) encode(c content) ([]byte, error) {
	f := counterFile{header: header{counterSchemaID, wire.SchemaVersion}}
	for _, key := range slices.Sorted(maps.Keys(c)) {
		count, err := strconv.Atoi(string(c[key].value))
		if err != nil {
			return nil, errors.New("a counter's value must be a decimal number")
		}
		f.Counters = append(f.Counters, counter{key, count})
	}
	return wire.Indent(f)
}

// entryFormat holds any keys, as Go string literals without their quotes, and
// any values, in base64.
type entryFormat struct{}

const entrySchemaID = "toolgate.store.entries"

type entryFile struct {
	header
	Entries []entry `json:"entries"`
}

type entry struct {
	Key       string    `json:"key"`
	Value     []byte    `json:"value,omitempty"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

func (entryFormat) decode(text []byte) (content, error) {
	var f entryFile
	if err := unmarshal(text, &f, &f.header, entrySchemaID); err != nil {
		return nil, err
	}
	c := content{}
	for i, e := range f.Entries {
		key, err := strconv.Unquote(`"` + e.Key + `"`)
		if err != nil {
			return nil, fmt.Errorf("the key of entry %d is malformed", i+1)
		}
		c[key] = item{e.Value, e.ExpiresAt}
	}
	return c, nil
}

func (entryFormat) encode(c content) ([]byte, error) {
	f := entryFile{header: header{entrySchemaID, wire.SchemaVersion}}
	for _, key := range slices.Sorted(maps.Keys(c)) {
		quoted := strconv.Quote(key)
		f.Entries = append(f.Entries, entry{quoted[1 : len(quoted)-1], c[key].value, c[key].expires})
	}
	return wire.Indent(f)
}
