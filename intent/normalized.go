package intent

import (
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/relationship"
)

// A Normalized is a checked intent in canonical form, with its digests. It is
// immutable and safe to share: its methods return copies. Only [Normalize]
// makes one.
type Normalized struct {
	call    Action
	steps   []Action
	carrier *Action
	// exactArgs is set when the intent was normalised under Options.ExactArgs.
	exactArgs bool

	createdAt    time.Time
	producer     string
	context      Context
	skill        *Skill
	delegation   *Delegation
	relationship *relationship.Envelope
	wrkr         *Wrkr

	digest, argsDigest, scriptHash canon.Digest
}

// Digest returns the intent digest, which traces and approvals are bound to.
func (n *Normalized) Digest() canon.Digest { return n.digest }

// ArgsDigest returns the digest of the normalised arguments.
func (n *Normalized) ArgsDigest() canon.Digest { return n.argsDigest }

// ScriptHash returns the digest of the script, or "" if there is none.
func (n *Normalized) ScriptHash() canon.Digest { return n.scriptHash }

// DelegationDigest returns the digest of the delegation, or "" if there is none.
func (n *Normalized) DelegationDigest() canon.Digest {
	if n.delegation == nil {
		return ""
	}
	digest, _ := canon.DigestOf(n.delegation) // it was encoded once already, for the intent digest
	return digest
}

// ToolName returns the tool's name in lower case; a script's is "script".
func (n *Normalized) ToolName() string { return n.call.step.ToolName }

// CreatedAt returns the request's time in UTC, or the start of 1980 if it had none.
func (n *Normalized) CreatedAt() time.Time { return n.createdAt }

// Call returns the intent's top level. A script with no targets or provenance
// of its own has those of all its steps.
func (n *Normalized) Call() *Action { return &n.call }

// Steps returns a script's steps in order, or nil for a single call.
func (n *Normalized) Steps() []*Action {
	var steps []*Action
	for i := range n.steps {
		steps = append(steps, &n.steps[i])
	}
	return steps
}

// Carrier returns the call that a script was attached to, if the request named a
// tool besides. The format hashes that name as "script", so a policy must judge
// it apart, or a harmless script would cover a forbidden call.
func (n *Normalized) Carrier() *Action { return n.carrier }

// Context returns the context.
func (n *Normalized) Context() Context {
	c := n.context
	c.detach()
	return c
}

// Skill returns the skill's provenance, or nil.
func (n *Normalized) Skill() *Skill {
	if n.skill == nil {
		return nil
	}
	return new(*n.skill)
}

// Delegation returns the delegation, or nil.
func (n *Normalized) Delegation() *Delegation { return n.delegation.clone() }

// Ambiguous reports whether any target is other than it is written, so that
// [Action.Resolved] and [Action.Target] must both be judged.
func (n *Normalized) Ambiguous() bool {
	return n.call.resolved != nil || n.carrier != nil && n.carrier.resolved != nil ||
		slices.ContainsFunc(n.steps, func(a Action) bool { return a.resolved != nil })
}

// Request returns the intent as a complete document of the format. Its Args are
// in normal form, or just as they were given under [Options.ExactArgs], as for
// a Guard's bare calls.
func (n *Normalized) Request() Request {
	call := n.call.step.clone()
	if n.exactArgs && !isAbsent(n.call.exact) {
		call.Args = n.call.ExactArgs()
	} else {
		call.Args = n.call.appendArgs(nil)
	}
	r := Request{
		SchemaID: SchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: n.createdAt, ProducerVersion: n.producer,
		ToolName: call.ToolName, Args: call.Args, Targets: call.Targets, ArgProvenance: call.ArgProvenance,
		ArgsDigest: n.argsDigest, IntentDigest: n.digest, ScriptHash: n.scriptHash,
		SkillProvenance: n.Skill(), Delegation: n.Delegation(), Context: n.Context(), Relationship: relationship.Normalize(n.relationship),
	}
	if r.Targets == nil {
		r.Targets = []Target{}
	}
	if n.steps != nil {
		r.Script = new(Script)
		for i := range n.steps {
			r.Script.Steps = append(r.Script.Steps, n.steps[i].step.clone())
		}
	}
	return r
}

// Destructive reports whether any target, of the call or of a step, is
// destructive as written or as resolved.
func (n *Normalized) Destructive() bool {
	destroys := func(a *Action) bool {
		for i := range a.NumTargets() {
			if a.Resolved(i).Destructive {
				return true
			}
		}
		return false
	}
	return destroys(&n.call) || n.carrier != nil && destroys(n.carrier) || slices.ContainsFunc(n.Steps(), destroys)
}
