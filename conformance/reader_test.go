package conformance

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"
	"testing"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/trace"
)

func TestOurReaders(t *testing.T) {
	s, signed := newSample(t), ReaderOptions{Signer: testKey}
	inspect := func(data []byte) (*pack.Inspection, error) {
		p, err := openPack(data, testKeys)
		if err != nil {
			return nil, err
		}
		return p.Inspect()
	}
	t.Run("intent", func(t *testing.T) { Reader(t, s.intent, intent.Parse, ReaderOptions{}) })
	t.Run("result", func(t *testing.T) { Reader(t, s.result, gate.ParseResult, ReaderOptions{}) })
	t.Run("envelope", func(t *testing.T) { Reader(t, s.envelope, contextspec.Parse, ReaderOptions{}) })
	t.Run("trace", func(t *testing.T) {
		Reader(t, s.trace, func(data []byte) (*trace.Record, error) { return trace.Verify(data, testKeys) }, signed)
	})
	t.Run("runpack", func(t *testing.T) {
		Reader(t, s.runpack, func(data []byte) (*runpack.Inspection, error) {
			p, err := openRunpack(data)
			if err != nil {
				return nil, err
			}
			return p.Inspect()
		}, ReaderOptions{})
	})
	t.Run("run pack", func(t *testing.T) { Reader(t, s.runPack, inspect, signed) })
	t.Run("job pack", func(t *testing.T) { Reader(t, s.jobPack, inspect, signed) })
}

func TestReaderFindsFlaws(t *testing.T) {
	s := newSample(t)
	strictly := func(data []byte, into any) (any, error) {
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.DisallowUnknownFields()
		return into, decoder.Decode(into)
	}
	member := func(data []byte, name string) any { return must(decode(data)).(object)[name] }
	for _, c := range []struct {
		name, want string
		sample     []byte
		read       func([]byte) (any, error)
	}{
		{"unknown members", "unknown field", s.trace, func(data []byte) (any, error) { return strictly(data, new(trace.Record)) }},
		{"unknown members", "something else was extracted", s.result, func(data []byte) (any, error) {
			return string(regexp.MustCompile(`"verdict":"\w+"`).Find(data)), nil
		}},
		{"unknown members", "unknown field", s.runPack, func(data []byte) (any, error) {
			return strictly(entriesOf(entriesOf(data)["source/runpack.zip"])["intents.jsonl"], new(runpack.Intent))
		}},
		{"unknown nested members", "unknown field", s.envelope, func(data []byte) (any, error) {
			return strictly(canonical(member(data, "records")), new([]contextspec.Record))
		}},
		{"a later minor version", "too new", s.result, func(data []byte) (any, error) {
			if member(data, "schema_version") != "1.0.0" {
				return nil, errors.New("too new")
			}
			return member(data, "verdict"), nil
		}},
		{"no relationship", "no graph", s.trace, func(data []byte) (any, error) {
			if member(data, "relationship") == nil {
				return nil, errors.New("no graph")
			}
			return member(data, "verdict"), nil
		}},
		{"a relationship", "unknown field", s.result, func(data []byte) (any, error) { return strictly(data, new(gate.Result)) }},
		{"unknown members in the relationship", "unknown field", s.trace, func(data []byte) (any, error) { return strictly(data, new(trace.Record)) }},
		{"another schema", "as if it were known", s.result, func(data []byte) (any, error) { return member(data, "verdict"), nil }},
		{"another major version", "as if it were known", s.runpack, func(data []byte) (any, error) { return len(entriesOf(data)), nil }},
		{"unknown members", "nothing to compare", s.result, func([]byte) (any, error) { return struct{ hidden int }{1}, nil }},
		{"another schema", "the sample itself", s.result, func([]byte) (any, error) { return nil, errors.ErrUnsupported }},
		{"another schema", "neither a runpack", []byte("[]"), decode},
	} {
		var err error
		for _, kit := range readerCases() {
			if kit.name == c.name {
				err = readerProbe{c.sample, c.read, nil}.try(kit)
			}
		}
		wantText(t, err, c.want)
	}
}
