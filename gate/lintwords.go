package gate

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/spelling"
	"github.com/toolgate/toolgate/internal/tidy"
)

var (
	riskClasses = []intent.RiskClass{intent.RiskLow, intent.RiskMedium, intent.RiskHigh, intent.RiskCritical}

	// commonOperations are no slips, whether or not they give a target its class.
	commonOperations = []string{
		"read", "get", "list", "open", "cat", "head", "download", "stat", "write", "append", "put", "create", "update",
		"save", "copy", "move", "rename", "delete", "remove", "rm", "unlink", "rmdir", "drop", "truncate", "exec", "spawn",
		"run", "shell", "command", "dns", "resolve", "lookup", "post", "patch", "options", "connect", "fetch", "search",
		"send", "receive", "publish", "subscribe", "consume", "query", "select", "insert", "upsert", "upload", "push",
		"pull", "clone", "merge", "commit", "deploy", "call", "invoke", "request", "click", "type", "navigate", "export",
	}

	// sendingOperations change something, although they give a path no class.
	sendingOperations = []string{"post", "patch", "send", "publish", "insert", "upsert", "upload", "push", "merge", "commit", "deploy"}
)

// unknownWords warns of the items of a list that are none of the known ones.
func unknownWords[S ~string](l *linter, list, known []S, keys ...string) {
	for _, word := range list {
		if word != "" && !slices.Contains(known, word) {
			summary := fmt.Sprintf("has the unknown value %.80q in %s", word, keys[len(keys)-1])
			if l.rule == nil {
				summary = fmt.Sprintf("%.80q %s", keys[len(keys)-2], summary)
			}
			l.add(SeverityWarning, "unknown_value", summary, "Write one of "+tidy.Join(known, ", ")+".", keys...)
		}
	}
}

// sections checks what stands outside the rules.
func (l *linter) sections() {
	d := &l.policy.doc
	unknownWords(l, d.FailClosed.RiskClasses, riskClasses, "fail_closed", "risk_classes")
	if d.MCPTrust != nil {
		unknownWords(l, d.MCPTrust.RequiredRiskClasses, riskClasses, "mcp_trust", "required_risk_classes")
	}
	demands := d.FailClosed.RequiredFields != nil || d.FailClosed.RequiredHighRiskFields != nil
	if demands && !l.source.HasPath("fail_closed", "enabled") {
		l.warn("not_enabled", "fail_closed", "fail_closed is off, so it demands nothing", "Add enabled: true.")
	}

	for _, r := range d.Rules {
		if r.Match.Target != nil {
			l.noteOperations(r.Match.Target.DestinationOps)
		}
		if r.Endpoint != nil {
			l.noteOperations(r.Endpoint.Operations)
		}
		if r.Dataflow != nil {
			l.noteOperations(r.Dataflow.DestinationOperations)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(d.Tools)) {
		l.tool(name, d.Tools[name])
	}
}

func (l *linter) noteOperations(operations []string) {
	for _, operation := range operations {
		l.matchedOperations[operation] = true
	}
}

func (l *linter) tool(name string, entry toolEntry) {
	unknownWords(l, []intent.RiskClass{entry.RiskClass}, riskClasses, "tools", name, "risk_class")
	var classes []intent.EndpointClass
	sends := false
	for i, source := range entry.Targets {
		operation := source.Operation
		if source.Kind.holdsFiles() {
			classes = append(classes, intent.ClassFSWrite)
			if source.Kind == kindShell {
				classes = append(classes, intent.ClassFSRead)
			}
			continue
		}
		kind := intent.TargetKind(source.Kind)
		class := l.classOf(kind, operation)
		// The operation says the same of a bucket or a URL as it does of a path.
		classes = append(classes, l.classOf(intent.KindPath, operation))
		sends = sends || class == intent.ClassProcExec || slices.Contains(sendingOperations, operation)
		if operation == "" {
			continue
		}
		classless := kind == intent.KindPath && class == intent.ClassOther && operation != "exec" && operation != "spawn"
		if slices.Contains(commonOperations, operation) && !classless {
			continue
		}
		// An operation that a rule asks for is the author's own word, unless it is a slip.
		meant := misspeltOperation(operation)
		if meant == "" && l.matchedOperations[operation] {
			continue
		}
		instead := "Write read, write, delete or exec."
		if meant != "" {
			instead = fmt.Sprintf("Write %q.", meant)
		}
		summary := fmt.Sprintf("the tool %.80q has the unknown operation %.80q, which counts as neither writing nor destructive", name, operation)
		l.add(SeverityWarning, "unknown_operation", summary, instead, "tools", name, "targets", "["+strconv.Itoa(i)+"]")
	}
	writes := sends || slices.Contains(classes, intent.ClassFSWrite) || slices.Contains(classes, intent.ClassFSDelete)
	if writes && slices.Contains(classes, intent.ClassFSRead) && len(l.mixedTools) < maxRivals {
		l.mixedTools = append(l.mixedTools, name)
	}
}

// misspeltOperation returns the operation that a word is a slip for, or "".
func misspeltOperation(word string) string {
	if len(word) < 4 || len(word) > 16 || slices.Contains(commonOperations, word) {
		return ""
	}
	nearest := spelling.Nearest(word, commonOperations)
	if !tidy.Resembles(word, nearest) {
		return ""
	}
	return nearest
}

// classOf returns the class that an operation alone gives to a target.
func (l *linter) classOf(kind intent.TargetKind, operation string) intent.EndpointClass {
	target := intent.Target{Kind: kind, Value: "x", Operation: operation}
	if class, known := l.classes[target]; known {
		return class
	}
	context := intent.Context{Identity: "x", Workspace: "x", RiskClass: intent.RiskLow}
	class := intent.ClassOther
	in, err := intent.Normalize(intent.Request{ToolName: "x", Context: context, Targets: []intent.Target{target}})
	if err == nil {
		class = in.Call().Resolved(0).EndpointClass
	}
	l.classes[target] = class
	return class
}

// words checks the current rule's lists of fixed words.
func (l *linter) words() {
	r, m := l.rule, &l.rule.Match
	kinds, sources := intent.KindOther.Values(), intent.SourceUser.Values()
	unknownWords(l, m.RiskClasses, riskClasses, "match", "risk_classes")
	if m.impossible() == "" {
		unknownWords(l, m.TargetKinds, kinds, "match", "target_kinds")
		unknownWords(l, m.ProvenanceSources, sources, "match", "provenance_sources")
		if m.Target != nil {
			unknownWords(l, m.Target.DestinationKinds, kinds, "match", "destination_kinds")
		}
	}
	if m.Target != nil {
		l.entries("unknown_operation", m.Target.DestinationOps, adviseOnOperation, "match", "destination_operations")
	}
	if r.Endpoint != nil {
		l.entries("unknown_operation", r.Endpoint.Operations, adviseOnOperation, "endpoint", "operations")
	}
	if d := r.Dataflow; d != nil {
		unknownWords(l, d.TaintedSources, sources, "dataflow", "tainted_sources")
		unknownWords(l, d.DestinationKinds, kinds, "dataflow", "destination_kinds")
		l.entries("unknown_operation", d.DestinationOperations, adviseOnOperation, "dataflow", "destination_operations")
	}
	if r.FreezeWindow != nil {
		unknownWords(l, r.FreezeWindow.RiskClasses, riskClasses, "freeze_window", "risk_classes")
	}
}

func adviseOnOperation(operation string) advice {
	if meant := misspeltOperation(operation); meant != "" {
		return writeInstead("which is no known operation", meant)
	}
	return advice{}
}

// switchedOff finds settings that are written out, and that compile to nothing.
func (l *linter) switchedOff() {
	r := l.rule
	written := func(keys ...string) bool { return l.source.HasPath(l.path(keys...)...) }
	zero := func(isZero bool, keys ...string) {
		if isZero && written(keys...) {
			l.add(SeverityWarning, "zero_limit", "has a "+keys[0]+" that admits every call, since 0 turns a limit off",
				"Give it a number of 1 or more or, to admit nothing, write effect: block.", keys...)
		}
	}
	zero(r.RateLimit == nil, "rate_limit")
	zero(r.DestructiveBudget == nil, "destructive_budget")
	zero(r.Credential == nil || r.Credential.MaxCredentialTTLSeconds == 0, "max_credential_ttl_seconds")
	zero(r.MaxContextAgeSeconds == 0, "max_context_age_seconds")

	off := func(isOff bool, key string) {
		if isOff && written(key, "action") && !written(key, "enabled") {
			l.warn("not_enabled", key, "has an action under "+key+", but nothing that turns it on", "Add enabled: true, or a list.")
		}
	}
	off(r.Dataflow == nil, "dataflow")
	off(r.Endpoint == nil, "endpoint")

	idle := func(isIdle bool, why string, keys ...string) {
		if isIdle && written(keys...) {
			l.add(SeverityWarning, "no_effect", "has "+keys[len(keys)-1]+", which does nothing "+why, "Delete it, or add what it lacks.", keys...)
		}
	}
	idle(r.SkipPrompt && r.Effect != Allow, "without effect: allow", "skip_prompt")
	idle(r.AllowDestructive && r.Effect != Allow, "without effect: allow", "allow_destructive")
	idle(r.Endpoint == nil || r.Endpoint.PathDenylist == nil, "without a path_denylist", "endpoint", "path_denylist_except")
	idle(r.Endpoint == nil || !r.Endpoint.hasLists(), "without a path or domain list", "endpoint", "operations")
}
