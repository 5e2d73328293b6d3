package intent

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/tidy"
)

const ageKey = "context_age_seconds"

// ErrClaim is the error for an intent that claims other context evidence than
// the envelope that is bound to it.
var ErrClaim = errors.New("the intent's context_set_digest or context_evidence_mode contradicts the context envelope")

// A Wrkr is what a Wrkr inventory knows of a tool.
type Wrkr struct {
	// ToolName names the tool.
	ToolName string `json:"tool_name"`
	// DataClass is the class of data that it handles.
	DataClass string `json:"data_class"`
	// EndpointClass is the class of endpoint that it reaches.
	EndpointClass string `json:"endpoint_class"`
	// AutonomyLevel says how freely it acts.
	AutonomyLevel string `json:"autonomy_level"`
}

// keys maps each key of auth_context to the field that it holds.
func (w *Wrkr) keys() map[string]*string {
	return map[string]*string{
		"wrkr.tool_name": &w.ToolName, "wrkr.data_class": &w.DataClass,
		"wrkr.endpoint_class": &w.EndpointClass, "wrkr.autonomy_level": &w.AutonomyLevel,
	}
}

// Wrkr returns the wrkr.* keys of auth_context, in lower case.
func (n *Normalized) Wrkr() Wrkr {
	if n.wrkr == nil {
		return Wrkr{}
	}
	return *n.wrkr
}

// A Binding is what a host vouches for about an intent.
type Binding struct {
	// Envelope is verified context evidence, or nil.
	Envelope *contextspec.Envelope
	// EnvelopeAge is how long ago the envelope's oldest record was retrieved.
	EnvelopeAge time.Duration
	// Wrkr is the inventory's entry for the tool, or nil.
	Wrkr *Wrkr
}

// Bind returns the intent that a decision records: the intent's own claims of
// context evidence are dropped, and what the host vouches for takes their place.
// It returns n itself when that changes nothing.
func (n *Normalized) Bind(b Binding) (*Normalized, error) {
	c := n.context
	claims := c.ContextSetDigest != "" || c.ContextEvidenceMode != "" || c.ContextRefs != nil || bytes.Contains(c.AuthContext, []byte(ageKey))
	if !claims && b.Envelope == nil && b.Wrkr == nil {
		return n, nil
	}
	if b.Envelope != nil && c.Contradicts(b.Envelope) {
		return nil, ErrClaim
	}
	bound := *n
	c.ContextSetDigest, c.ContextEvidenceMode, c.ContextRefs = "", "", nil
	if e := b.Envelope; e != nil {
		c.ContextSetDigest, c.ContextEvidenceMode, c.ContextRefs = e.ContextSetDigest, e.EvidenceMode, e.RefIDs()
	}
	err := c.editAuth(func(auth members) {
		delete(auth, ageKey)
		if b.Envelope != nil {
			auth[ageKey] = strconv.AppendInt(nil, int64(b.EnvelopeAge/time.Second), 10)
		}
		if b.Wrkr != nil {
			for key, value := range b.Wrkr.keys() {
				auth[key], _ = json.Marshal(*value) // a string always encodes
			}
		}
	})
	if err == nil {
		err = bound.seal(&c, n.call.appendArgs(nil))
	}
	if err != nil {
		return nil, err
	}
	return &bound, nil
}

// Contradicts reports whether a normalised context claims other evidence than e.
func (c *Context) Contradicts(e *contextspec.Envelope) bool {
	return c.ContextSetDigest != "" && c.ContextSetDigest != e.ContextSetDigest ||
		c.ContextEvidenceMode != "" && c.ContextEvidenceMode != e.EvidenceMode
}

type members map[string]json.RawMessage

func (c *Context) auth() (members, error) {
	auth := members{}
	if c.AuthContext == nil {
		return auth, nil
	}
	// It was within the host's limits when it was normalised.
	return auth, canon.Limits{MaxBytes: math.MaxInt64, MaxDepth: math.MaxInt}.Unmarshal(c.AuthContext, &auth)
}

func (c *Context) editAuth(edit func(members)) error {
	auth, err := c.auth()
	if err != nil {
		return err
	}
	if edit(auth); len(auth) == 0 {
		c.AuthContext = nil
		return nil
	}
	c.AuthContext, err = canon.Marshal(auth)
	return err
}

func (c *Context) claimedWrkr() (*Wrkr, error) {
	if !bytes.Contains(c.AuthContext, []byte(`"wrkr.`)) {
		return nil, nil
	}
	auth, err := c.auth()
	w := new(Wrkr)
	for key, field := range w.keys() {
		if json.Unmarshal(auth[key], field) == nil { // any other value claims nothing
			*field = tidy.Lower(*field)
		}
	}
	return w, err
}
