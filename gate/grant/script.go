package grant

import (
	"bytes"
	"cmp"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
)

// ScriptSchemaID is the schema_id of a [Script].
const ScriptSchemaID = "gait.gate.approved_script_entry"

// A Script approves one script in advance, under one policy, any number of times.
type Script struct {
	Header
	// PatternID names the entry in its registry.
	PatternID string `json:"pattern_id"`
	// PolicyDigest is the policy under which it holds.
	PolicyDigest canon.Digest `json:"policy_digest"`
	// ScriptHash is the digest of the script, arguments and order included.
	ScriptHash canon.Digest `json:"script_hash"`
	// ToolSequence is the set of the steps' tools.
	ToolSequence []string `json:"tool_sequence"`
	// Scope lists conditions that must all hold: risk:CLASS, tool:script,
	// workspace_prefix:FOLDER, endpoint:CLASS.
	Scope []string `json:"scope,omitempty"`
	// ApproverIdentity is who approves.
	ApproverIdentity string `json:"approver_identity"`
	// ExpiresAt is when the entry lapses.
	ExpiresAt time.Time `json:"expires_at"`
	// Signature covers every other member.
	Signature *sign.Signature `json:"signature,omitzero"`
}

// NewScript returns the approval of a script intent, made now, for Sign to finish.
func NewScript(in *intent.Normalized, policy canon.Digest, approver string, now time.Time, ttl time.Duration) (*Script, error) {
	if in.ScriptHash() == "" {
		return nil, errors.New("the intent has no script")
	}
	return &Script{
		Header: Header{CreatedAt: now}, ExpiresAt: now.Add(ttl), PatternID: "pattern_" + string(in.ScriptHash()[:12]),
		PolicyDigest: policy, ScriptHash: in.ScriptHash(), ToolSequence: toolsOf(in), ApproverIdentity: approver,
	}, nil
}

func toolsOf(in *intent.Normalized) (tools []string) {
	for _, step := range in.Steps() {
		tools = append(tools, step.ToolName())
	}
	return tidy.Set(tools)
}

// Sign completes and signs the entry, and returns it for [Registry.Add].
func (s *Script) Sign(signer crypto.Signer) ([]byte, error) {
	s.Header = newHeader(ScriptSchemaID, s.CreatedAt)
	if err := s.normalize(); err != nil {
		return nil, err
	}
	return signed(signer, s, &s.Signature)
}

func (s *Script) normalize() error {
	s.ToolSequence, s.Scope, s.ExpiresAt = tidy.LowerSet(s.ToolSequence), tidy.LowerSet(s.Scope), s.ExpiresAt.UTC()
	if s.CreatedAt.IsZero() {
		s.CreatedAt = wire.Epoch()
	}
	return cmp.Or(
		s.check(ScriptSchemaID), text("pattern_id", &s.PatternID), text("approver_identity", &s.ApproverIdentity),
		digest("policy_digest", &s.PolicyDigest), digest("script_hash", &s.ScriptHash),
		present("tool_sequence", s.ToolSequence != nil), present("an expires_at after created_at", s.ExpiresAt.After(s.CreatedAt)),
	)
}

func (s *Script) covers(in *intent.Normalized) bool {
	context := in.Context()
	return slices.Equal(s.ToolSequence, toolsOf(in)) && !slices.ContainsFunc(s.Scope, func(condition string) bool {
		switch kind, value, _ := strings.Cut(condition, ":"); kind {
		case "risk":
			return value != string(context.RiskClass)
		case "tool":
			return value != in.ToolName()
		case "workspace_prefix":
			return !tidy.Under(path.Clean(context.Workspace), tidy.Path(value))
		case "endpoint":
			return !slices.ContainsFunc(in.Steps(), func(step *intent.Action) bool {
				for i := range step.NumTargets() {
					if string(step.Target(i).EndpointClass) == value {
						return true
					}
				}
				return false
			})
		}
		return true
	})
}

// A Registry is a file of approved scripts, whose signatures are not yet checked.
// The zero value is empty.
type Registry struct {
	entries []registryEntry
}

type registryEntry struct {
	script Script
	raw    json.RawMessage // as it was signed
}

// LoadRegistry is [ParseRegistry] on a file. An absent file is empty.
func LoadRegistry(file string) (*Registry, error) {
	r, err := textfile.Load(file, canon.DefaultMaxBytes, ParseRegistry)
	if errors.Is(err, fs.ErrNotExist) {
		return new(Registry), nil
	}
	return r, err
}

// ParseRegistry reads an array of entries, bare or as "entries". Blank text is
// empty, and one malformed entry is an error.
func ParseRegistry(data []byte) (*Registry, error) {
	text, err := textfile.UTF8(data)
	var entries []json.RawMessage
	if start := bytes.TrimSpace(text); bytes.HasPrefix(start, []byte("[")) {
		err = canon.Unmarshal(text, &entries)
	} else if len(start) > 0 {
		err = unmarshalRegistry(text, &entries)
	}
	if err != nil {
		return nil, err
	}
	r := &Registry{make([]registryEntry, len(entries))}
	for i, raw := range entries {
		if r.entries[i], err = parseEntry(raw); err != nil {
			return nil, fmt.Errorf("entry %d: %w", i+1, err)
		}
	}
	return r, nil
}

// unmarshalRegistry refuses some other object, which would pass for an empty
// registry and be written over.
func unmarshalRegistry(text []byte, entries *[]json.RawMessage) error {
	var members map[string]json.RawMessage
	if err := canon.Unmarshal(text, &members); err != nil || len(members) == 0 {
		return err
	}
	if _, found := members["entries"]; !found {
		return errors.New(`not a registry of scripts: want an array, bare or under "entries"`)
	}
	var file struct {
		Entries []json.RawMessage `json:"entries"`
	}
	err := canon.Unmarshal(text, &file)
	*entries = file.Entries
	return err
}

func parseEntry(raw []byte) (registryEntry, error) {
	e := registryEntry{raw: bytes.Clone(raw)}
	if err := canon.Unmarshal(raw, &e.script); err != nil {
		return e, err
	}
	err := e.script.normalize()
	return e, err
}

// Scripts returns the entries in the order of the file.
func (r *Registry) Scripts() []Script {
	scripts := make([]Script, len(r.entries))
	for i, e := range r.entries {
		scripts[i] = e.script.clone()
	}
	return scripts
}

func (s Script) clone() Script {
	s.ToolSequence, s.Scope = slices.Clone(s.ToolSequence), slices.Clone(s.Scope)
	return s
}

// Add puts in a signed entry, in place of any with its pattern id.
func (r *Registry) Add(entry []byte) error {
	added, err := parseEntry(entry)
	if err != nil {
		return err
	}
	r.entries = append(slices.DeleteFunc(r.entries, func(e registryEntry) bool { return e.script.PatternID == added.script.PatternID }), added)
	slices.SortStableFunc(r.entries, func(a, b registryEntry) int { return strings.Compare(a.script.PatternID, b.script.PatternID) })
	return nil
}

// Bytes returns the registry as a file.
func (r *Registry) Bytes() ([]byte, error) {
	var file struct {
		Entries []json.RawMessage `json:"entries"`
	}
	for _, e := range r.entries {
		file.Entries = append(file.Entries, e.raw)
	}
	return wire.Indent(file)
}

// Verify returns the scripts for a Guard to honour, if every entry is signed by
// one of the keys and none has expired.
func (r *Registry) Verify(keys sign.KeySet, now time.Time) (*Scripts, error) {
	verified := &Scripts{byHash: map[canon.Digest][]Script{}}
	for _, e := range r.entries {
		_, err := keys.VerifyDocument(e.raw)
		if err == nil && expired(e.script.ExpiresAt, now) {
			err = &RefusalError{Code: gate.ReasonApprovedScriptExpired}
		}
		if err != nil {
			return nil, fmt.Errorf("approved script %q: %w", e.script.PatternID, err)
		}
		verified.byHash[e.script.ScriptHash] = append(verified.byHash[e.script.ScriptHash], e.script.clone())
	}
	return verified, nil
}

// Scripts is a verified [Registry]. It is immutable.
type Scripts struct {
	byHash map[canon.Digest][]Script
}

// Empty reports whether s, which may be nil, approves nothing.
func (s *Scripts) Empty() bool { return s == nil || len(s.byHash) == 0 }

// Find returns the pattern id of the first live entry that approves the intent.
// A script that is attached to another call is never approved, since no entry
// covers that call.
func (s *Scripts) Find(in *intent.Normalized, policy canon.Digest, now time.Time) (patternID string, found bool) {
	if s.Empty() || in.Carrier() != nil {
		return "", false
	}
	for _, script := range s.byHash[in.ScriptHash()] {
		if script.PolicyDigest == policy && !expired(script.ExpiresAt, now) && script.covers(in) {
			return script.PatternID, true
		}
	}
	return "", false
}
