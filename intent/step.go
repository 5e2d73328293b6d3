package intent

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// MaxSteps is the most steps that a script may have.
const MaxSteps = 64

// scriptTool is the tool name of every normalised script.
const scriptTool = "script"

// A Script is a sequence of calls that are judged, and approved, as one.
type Script struct {
	// Steps are the calls, 1 to 64, in order.
	Steps []Step `json:"steps"`
}

// A Step is one call of a script. Its fields are those of a [Request].
type Step struct {
	// ToolName names the tool.
	ToolName string `json:"tool_name"`
	// Args is the JSON object of arguments.
	Args json.RawMessage `json:"args"`
	// Targets are what the step touches.
	Targets []Target `json:"targets,omitempty"`
	// ArgProvenance says where the arguments came from.
	ArgProvenance []Provenance `json:"arg_provenance,omitempty"`
}

// An Action is one normalised call, as a policy judges it: a whole intent, or a
// step of its script. It is immutable.
type Action struct {
	step     Step     // with no Args, unless it is a step of a script
	exact    []byte   // the arguments as given
	inexact  bool     // the format's normal form does not hold their value
	resolved []Target // nil when they are the same as step.Targets
}

// ToolName returns the tool's name in lower case.
func (a *Action) ToolName() string { return a.step.ToolName }

// ExactArgs returns a copy of the arguments just as they were given.
func (a *Action) ExactArgs() json.RawMessage { return bytes.Clone(a.exact) }

// NumTargets returns how many targets there are.
func (a *Action) NumTargets() int { return len(a.step.Targets) }

// Target returns target i as it was written, normalised. This form is hashed.
func (a *Action) Target(i int) Target { return a.step.Targets[i] }

// Resolved returns target i as it really is: a path with its dots and slashes
// resolved, lexically; the domain that a client would reach, or none if clients
// could disagree; and the class that its operation and the tool's name imply.
func (a *Action) Resolved(i int) Target {
	if a.resolved == nil {
		return a.step.Targets[i]
	}
	return a.resolved[i]
}

// TargetBinding returns the digest of the targets, which binds a credential to them.
func (a *Action) TargetBinding() canon.Digest {
	w := rfc8785.NewWriter()
	defer w.Release()
	encodeTargets(w, "", a.step.Targets)
	return canon.Sum(w.Buf)
}

// Sources returns the set of places that the arguments came from.
func (a *Action) Sources() []Source {
	var sources []Source
	for _, p := range a.step.ArgProvenance {
		if !slices.Contains(sources, p.Source) {
			sources = append(sources, p.Source)
		}
	}
	return sources
}

// normalize appends the canonical arguments to args. Only a script's steps keep theirs.
func (a *Action) normalize(s Step, o *Options, args *[]byte) (err error) {
	if err := required("tool_name", &s.ToolName, tidy.Lower); err != nil {
		return err
	}
	a.exact = append(make([]byte, 0, len(s.Args)), s.Args...)
	canonical, inexact, err := o.canonicalArgs(slices.Grow(*args, len(a.exact)), a.exact)
	if err != nil {
		return in("args", err)
	}
	s.Args = nil
	a.inexact = inexact
	if s.Targets, err = normalizeTargets(s.Targets, s.ToolName); err != nil {
		return err
	}
	s.ArgProvenance, err = normalizeProvenance(s.ArgProvenance)
	a.step, a.resolved = s, resolveTargets(s.Targets, s.ToolName)
	*args = canonical
	return err
}

// appendArgs makes the canonical arguments again; they passed every check before.
func (a *Action) appendArgs(dst []byte) []byte {
	o := Options{Limits: canon.Limits{MaxDepth: math.MaxInt}, AllowCredentials: true, ExactArgs: true}
	dst, _, _ = o.canonicalArgs(dst, a.exact)
	return dst
}

// inherit gives an action with no targets, or no provenance, those of the steps.
func (a *Action) inherit(steps []Action) {
	var targets []Target
	var provenance []Provenance
	for i := range steps {
		targets, provenance = append(targets, steps[i].step.Targets...), append(provenance, steps[i].step.ArgProvenance...)
	}
	if len(a.step.Targets) == 0 {
		a.step.Targets = sortTargets(targets)
		a.resolved = resolveTargets(a.step.Targets, a.step.ToolName)
	}
	if len(a.step.ArgProvenance) == 0 {
		a.step.ArgProvenance = sortProvenance(provenance)
	}
}

func (s Step) clone() Step {
	return Step{s.ToolName, bytes.Clone(s.Args), slices.Clone(s.Targets), slices.Clone(s.ArgProvenance)}
}

// canonicalArgs appends the arguments in the form that is hashed, and reports
// whether the format's normal form fails to hold their value.
func (o *Options) canonicalArgs(dst, raw []byte) (canonical []byte, inexact bool, err error) {
	canonical, changes, err := o.canonicalObject(dst, raw)
	if err == nil {
		return canonical, changes != rfc8785.Changes{}, nil
	}
	if !o.ExactArgs || errors.Is(err, errNotObject) {
		return nil, false, err
	}
	// Trimming may have emptied a key, or made two alike. Such arguments are hashed
	// untrimmed, which no trimmed ones can equal. Any other fault shows again.
	untrimmed := rfc8785.Options{MaxDepth: o.Limits.MaxDepth}
	if !o.AllowCredentials {
		untrimmed.Watch = watchUntrimmed
	}
	canonical, _, err = rfc8785.Append(dst, raw, untrimmed)
	return canonical, true, err
}

var errNotObject = errors.New("want a JSON object")

// isAbsent reports whether a free-form object is left out or null, which means {}.
func isAbsent(raw []byte) bool {
	text := bytes.Trim(raw, jsonSpace)
	return len(text) == 0 || string(text) == "null"
}

const jsonSpace = " \t\r\n"

// canonicalObject appends the trimmed canonical form of a free-form object.
func (o *Options) canonicalObject(dst, raw []byte) ([]byte, rfc8785.Changes, error) {
	opts := rfc8785.Options{MaxDepth: o.Limits.MaxDepth, Trim: true}
	if !o.AllowCredentials {
		opts.Watch = watchForCredentials
	}
	if isAbsent(raw) {
		return append(dst, "{}"...), rfc8785.Changes{}, nil
	}
	if bytes.TrimLeft(raw, jsonSpace)[0] != '{' {
		return nil, rfc8785.Changes{}, errNotObject
	}
	return rfc8785.Append(dst, raw, opts)
}

func encodeScript(w *rfc8785.Writer, name string, steps []Action) {
	w.Object(name)
	w.Array("steps")
	for i := range steps {
		s := &steps[i].step
		w.Object("")
		encodeProvenance(w, s.ArgProvenance)
		w.Raw("args", s.Args)
		if len(s.Targets) > 0 {
			encodeTargets(w, "targets", s.Targets)
		}
		w.String("tool_name", s.ToolName)
		w.EndObject()
	}
	w.EndArray()
	w.EndObject()
}
