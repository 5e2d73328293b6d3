package intent

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/relationship"
)

// Normalize checks a request, puts it in its one canonical form, resolves its
// targets and computes its digests. The result shares no memory with r.
func Normalize(r Request) (*Normalized, error) { return Options{}.Normalize(r) }

// Normalize is the package's [Normalize] with these options.
func (o Options) Normalize(r Request) (*Normalized, error) {
	o.Limits = o.Limits.OrDefault()
	if r.size() > o.Limits.MaxBytes {
		return nil, &canon.Error{Err: rfc8785.TooLarge(o.Limits.MaxBytes)}
	}
	n := &Normalized{
		createdAt: r.CreatedAt.UTC(), producer: cmp.Or(r.ProducerVersion, wire.Producer),
		skill: r.SkillProvenance, delegation: r.Delegation, relationship: relationship.Normalize(r.Relationship),
		exactArgs: o.ExactArgs,
	}
	if r.CreatedAt.IsZero() {
		n.createdAt = wire.Epoch()
	}
	args := rfc8785.NewWriter()
	defer args.Release()
	if err := cmp.Or(
		r.checkSchema(),
		n.normalizeActions(&r, &o, &args.Buf),
		in("context", r.Context.normalize(&o)),
		optional("skill_provenance", &n.skill, (*Skill).normalize),
		optional("delegation", &n.delegation, (*Delegation).normalize),
	); err != nil {
		return nil, err
	}
	if o.ExactArgs && n.call.inexact {
		if err := r.Context.bindExactArgs(n.call.exact, o.Limits); err != nil {
			return nil, err
		}
	}
	n.argsDigest = canon.Sum(args.Buf)
	if n.steps != nil {
		w := rfc8785.NewWriter()
		encodeScript(w, "", n.steps)
		n.scriptHash = canon.Sum(w.Buf) // a fault in it shows again in the intent's digest
		w.Release()
	}
	if err := n.seal(&r.Context, args.Buf); err != nil {
		return nil, err
	}
	return n, nil
}

// size is the bulk of a request, counted before any work is spent on it.
func (r *Request) size() int64 {
	of := func(name string, args []byte, targets []Target) (n int64) {
		for i := range targets {
			n += int64(len(targets[i].Value) + len(`{"kind":"","value":""}`))
		}
		return n + int64(len(name)+len(args))
	}
	n := of(r.ToolName, r.Args, r.Targets) + int64(len(r.Context.AuthContext))
	if r.Script != nil {
		for _, s := range r.Script.Steps {
			n += of(s.ToolName, s.Args, s.Targets)
		}
	}
	return n
}

// normalizeActions leaves the canonical arguments of the top level in args.
func (n *Normalized) normalizeActions(r *Request, o *Options, args *[]byte) error {
	top := Step{r.ToolName, r.Args, r.Targets, r.ArgProvenance}
	if r.Script == nil {
		return n.call.normalize(top, o, args)
	}
	if count := len(r.Script.Steps); count == 0 || count > MaxSteps {
		return in("script/steps", fmt.Errorf("a script has 1 to %d steps, not %d", MaxSteps, count))
	}
	n.steps = make([]Action, len(r.Script.Steps))
	for i, step := range r.Script.Steps {
		if err := n.steps[i].normalize(step, o, (*[]byte)(&n.steps[i].step.Args)); err != nil {
			return in("script/steps/"+strconv.Itoa(i), err)
		}
	}
	if name := tidy.Lower(top.ToolName); name != "" && name != scriptTool {
		n.carrier = new(Action)
		if err := n.carrier.normalize(top, o, new([]byte)); err != nil {
			return err
		}
		n.carrier.inherit(n.steps)
	}
	top.ToolName = scriptTool
	if err := n.call.normalize(top, o, args); err != nil {
		return err
	}
	n.call.inherit(n.steps)
	return nil
}

func (c *Context) bindExactArgs(args []byte, limits canon.Limits) error {
	exact, _, err := rfc8785.Append(nil, args, rfc8785.Options{MaxDepth: limits.MaxDepth, ExactIntegers: true})
	if err != nil {
		return in("args", err)
	}
	digest := `"` + canon.Sum(exact) + `"`
	if c.AuthContext == nil { // the usual case: text that ends in a newline
		c.AuthContext = json.RawMessage(`{"exact_args_digest":` + digest + `}`)
		return nil
	}
	if auth := c.AuthContext; auth[len(`{"`)] > 'e' { // its keys are sorted, so ours goes first
		c.AuthContext = append([]byte(`{"exact_args_digest":`+digest+`,`), auth[1:]...)
		return nil
	}
	return c.editAuth(func(auth members) { auth["exact_args_digest"] = json.RawMessage(digest) })
}

// seal gives the intent its context and its digest, and notes what the gate reads
// from auth_context. args are the canonical arguments.
func (n *Normalized) seal(c *Context, args []byte) error {
	w := rfc8785.NewWriter()
	defer w.Release()
	call := &n.call.step
	w.Object("")
	encodeProvenance(w, call.ArgProvenance)
	w.Raw("args", args)
	c.encode(w)
	rfc8785.OptValue(w, "delegation", n.delegation)
	if n.steps != nil {
		encodeScript(w, "script", n.steps)
		w.String("script_hash", string(n.scriptHash))
	}
	rfc8785.OptValue(w, "skill_provenance", n.skill)
	encodeTargets(w, "targets", call.Targets)
	w.String("tool_name", call.ToolName)
	w.EndObject()
	if w.Err != nil {
		return &canon.Error{Err: w.Err}
	}
	n.digest = canon.Sum(w.Buf)
	n.context = *c
	var err error
	n.wrkr, err = c.claimedWrkr()
	return err
}
