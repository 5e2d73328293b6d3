package gate_test

import (
	"errors"
	"strings"
	"testing"
	"time"
	_ "time/tzdata" // the freeze tests name a zone

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

var someDigest = strings.Repeat("a", 64)

// An edit spoils a valid call in one way, by replacing a part of its JSON.
type edit struct{ old, new, want string }

// checkEdits wants the valid call allowed, and each edit of it judged as stated.
func checkEdits(t *testing.T, p *gate.Policy, valid string, edits []edit) {
	t.Helper()
	facts := gate.Facts{Now: noon}
	wantSummary(t, "the valid call", p.Evaluate(call(t, "t", valid), facts), "allow")
	for _, e := range edits {
		if !strings.Contains(valid, e.old) {
			t.Fatalf("the call has no %s", e.old)
		}
		in := call(t, "t", strings.Replace(valid, e.old, e.new, 1))
		wantSummary(t, e.old+" to "+e.new, p.Evaluate(in, facts), e.want)
	}
}

func TestAgentConstraint(t *testing.T) {
	p := oneRule(t, `require_declared_agent: true, allowed_agent_ids: [a1, a2], denied_agent_ids: [a2], require_agent_owner: true,
  require_unexpired_agent: true, required_agent_lifecycle_states: [active, approved], required_agent_manifest_digest: `+someDigest+`,
  allowed_agent_manifest_publishers: [acme], allowed_agent_manifest_sources: [git]`)
	checkEdits(t, p, `"context":{"agent_id":"a1","agent_identity":{"owner":"ann","expires_at":"2026-01-01T12:00:01Z","revoked":false,`+
		`"lifecycle_states":["approved","active"],"manifest_digest":"`+someDigest+`","publisher":"ACME","source":"git"}}`, []edit{
		{`"a1"`, `"a3"`, "block agent_unknown"},
		{`"a1"`, `"a2"`, "block agent_revoked"},
		{`false`, `true`, "block agent_revoked"},
		{`"ann"`, `""`, "block agent_owner_missing"},
		{`12:00:01`, `12:00:00`, "block agent_expired"},
		{`"approved",`, ``, "block agent_lifecycle_state_invalid"},
		{`"aaa`, `"baa`, "block agent_manifest_mismatch"},
		{`ACME`, `other`, "block agent_manifest_mismatch"},
		{`git`, `web`, "block agent_manifest_mismatch"},
	})
	checkEdits(t, oneRule(t, `require_declared_agent: true`), `"context":{"agent_id":"a1","agent_identity":{"owner":"ann"}}`, []edit{
		{`"a1"`, `""`, "block agent_unknown"},
		{`{"owner":"ann"}`, `null`, "block agent_unknown"},
	})
}

const credentialKeys = `require_jit_credential: true, block_standing_credentials: true, max_credential_ttl_seconds: 60,
  allowed_credential_sources: [aws_sts], allowed_credential_issuers: [sts], allowed_credential_access_types: [jit]`

func TestCredentialConstraint(t *testing.T) {
	binding := string(call(t, "t", "").Call().TargetBinding())
	checkEdits(t, oneRule(t, credentialKeys), `"context":{"run_id":"r1","job_id":"j1","credential_ref":"ref:1","credential_source":"aws_sts",`+
		`"credential_issuer":"sts","credential_access_type":"jit","credential_ttl_seconds":60,`+
		`"credential_run_binding":"r1","credential_job_binding":"j1","credential_target_binding":"`+binding+`"}`, []edit{
		{`ref:1`, ``, "block credential_evidence_missing"},
		{`:60`, `:0`, "block credential_evidence_missing"},
		{`:60`, `:61`, "block credential_ttl_exceeded"},
		{`aws_sts`, `env`, "block credential_source_disallowed"},
		{`aws_sts`, ``, "block credential_source_disallowed credential_source_unknown"},
		{`"sts"`, `"other"`, "block credential_issuer_disallowed"},
		{`jit`, `static`, "block credential_access_type_disallowed credential_not_jit standing_credential_disallowed"},
		{`jit`, ``, "block credential_access_type_disallowed credential_access_type_unknown credential_evidence_missing standing_credential_disallowed"},
		{`r1`, `r2`, "block credential_run_binding_mismatch"},
		{`j1`, `j2`, "block credential_job_binding_mismatch"},
		{binding, someDigest, "block credential_target_binding_mismatch"},
	})
}

func TestABrokersCredentialIsHeldToTheRules(t *testing.T) {
	in := call(t, "t", `"context":{"credential_ref":"ref:1","credential_source":"aws_sts","credential_issuer":"sts",`+
		`"credential_access_type":"jit","credential_ttl_seconds":60}`)
	for _, c := range []struct {
		keys   string
		source intent.CredentialSource
		issuer string
		access intent.AccessType
		ttl    int64
		want   string
	}{
		{credentialKeys, "aws_sts", "sts", "jit", 60, ""},
		{credentialKeys, "aws_sts", "sts", "jit", 61, " broker_ttl_exceeded"},
		{credentialKeys, "aws_sts", "sts", "jit", 0, " broker_ttl_exceeded"},
		{credentialKeys, "env", "other", "jit", 60, " credential_issuer_disallowed credential_source_disallowed"},
		{credentialKeys, "aws_sts", "sts", "static", 60, " credential_access_type_disallowed credential_not_jit standing_credential_disallowed"},
		{"block_standing_credentials: true", "env", "", "", 0, " standing_credential_disallowed"},
		{"block_standing_credentials: true", "env", "", "leased", 0, ""},
		{"require_broker_credential: true", "env", "", "static", 0, ""},
	} {
		needs := oneRule(t, c.keys).Evaluate(in, gate.Facts{}).Needs
		findings := needs.CheckCredential(c.source, c.issuer, c.access, c.ttl)
		if got := summary(gate.Outcome{Findings: findings}); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

const validSandbox = `"context":{"sandbox":{"network_mode":"disabled","env_exposure_mode":"none","filesystem_isolation":"container",` +
	`"user_mode":"unprivileged","timeout_seconds":30,"writable_paths":["/work/out"],"read_only_roots":["/usr"],"evidence_ref":"ref:1",` +
	`"evidence_digest":"0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"}}`

func TestSandboxConstraint(t *testing.T) {
	p := oneRule(t, `sandbox: {allowed_network_modes: [disabled], allowed_env_exposure_modes: [none], allowed_filesystem_isolations: [container],
  allowed_user_modes: [unprivileged], max_timeout_seconds: 30, allowed_writable_path_prefixes: [/work], required_read_only_roots: [/usr]}`)
	checkEdits(t, p, validSandbox+","+target("other", "make", "exec"), []edit{
		{`"kind":"other","value":"make","operation":"exec"`, `"kind":"path","value":"/work/a","operation":"delete"`, "require_approval destructive_apply_requires_approval"},
		{`disabled`, `full`, "block destructive_apply_requires_approval sandbox_network_mode_disallowed"},
	})
	checkEdits(t, p, validSandbox, []edit{
		{`disabled`, ``, "block sandbox_network_mode_missing"},
		{`none`, `full`, "block sandbox_env_exposure_mode_disallowed"},
		{`none`, ``, "block sandbox_env_exposure_mode_missing"},
		{`container`, `none`, "block sandbox_filesystem_isolation_disallowed"},
		{`container`, ``, "block sandbox_filesystem_isolation_missing"},
		{`unprivileged`, `root`, "block sandbox_user_mode_disallowed"},
		{`unprivileged`, ``, "block sandbox_user_mode_missing"},
		{`:30`, `:31`, "block sandbox_timeout_exceeded"},
		{`:30`, `:0`, "block sandbox_timeout_missing"},
		{`/work/out`, `/workshop`, "block sandbox_writable_path_disallowed"},
		{`/usr`, `/opt`, "block sandbox_read_only_root_missing"},
		{`ref:1`, ``, "block sandbox_evidence_missing"},
		{validSandbox, ``, "block sandbox_metadata_missing"},
	})
	for members, want := range map[string]gate.SandboxStatus{
		validSandbox: gate.SandboxValid,
		strings.Replace(validSandbox, ":30", ":31", 1): gate.SandboxDisallowed,
		"": gate.SandboxMissing,
	} {
		wantEqual(t, members, p.Evaluate(call(t, "t", members), gate.Facts{}).Sandbox.Status, want)
	}
}

func TestTiedRulesReportTheWorseSandbox(t *testing.T) {
	p := parse(t, `
rules:
- {name: a, effect: block, sandbox: {enabled: true}}
- {name: b, effect: allow, sandbox: {max_timeout_seconds: 1}}
- {name: c, effect: block, sandbox: {enabled: true}}`)
	wantEqual(t, "the status", p.Evaluate(call(t, "t", validSandbox), gate.Facts{}).Sandbox.Status, gate.SandboxDisallowed)
}

func TestEndpointConstraint(t *testing.T) {
	const broken = " endpoint_constraint_violation "
	checkEdits(t, oneRule(t, `endpoint: {domain_denylist: [bad.test, "*.worse.test."]}`), target("url", "https://good.test/", "get"), []edit{
		{"good.test", "bad.test", "block" + broken + "endpoint_domain_denied"},
		{"good.test", "BAD.test.", "block" + broken + "endpoint_domain_denied"},
		{"good.test", "a.b.worse.test", "block" + broken + "endpoint_domain_denied"},
		{"good.test", "b%61d.test", "block" + broken + "endpoint_domain_denied"},
		{"good.test", "notbad.test", "allow"},
	})
	asks := oneRule(t, `endpoint: {path_allowlist: [/work/**], action: require_approval, destructive_action: block, reason_code: outside}`)
	checkEdits(t, asks, target("path", "/work/a", "write"), []edit{
		{"/work/a", "/etc/a", "require_approval endpoint_path_not_allowlisted outside"},
		{"[", `[{"kind":"path","value":"/etc/a"},`, "require_approval endpoint_path_not_allowlisted outside"},
		{"write", "delete", "block destructive_apply_requires_approval endpoint_destructive_operation outside"},
	})
}

func TestABareCallWithNoTargetsToCheckIsBlocked(t *testing.T) {
	p := oneRule(t, `endpoint: {domain_allowlist: [a.test]}`)
	in := call(t, "fetch", "")
	wantSummary(t, "an intent", p.Evaluate(in, gate.Facts{}), "allow")
	wantSummary(t, "an unreadable target", p.Evaluate(in, gate.Facts{Mapping: &gate.Mapping{Unreadable: "why"}}), "block tool_target_unreadable")
	out := p.Evaluate(in, gate.Facts{Mapping: new(gate.Mapping)})
	wantSummary(t, "a bare call", out, "block tool_targets_unmapped")
	if hint := out.Findings[1].Detail; !strings.Contains(hint, `tools: {"fetch": {targets: [{arg: /url, kind: url}]}}`) {
		t.Errorf("the hint is %q", hint)
	}
}

func TestABareCallsPathsFitRelativePatterns(t *testing.T) {
	p := parse(t, `
default_verdict: block
tools: {read: {targets: [{arg: /path, kind: path, operation: read}]}}
rules:
- {name: keys, effect: block, match: {target_values: [src/id]}}
- {name: r, effect: allow, endpoint: {path_allowlist: [src/**, "~/notes/**"], path_denylist: [src/secret/**]}}`)
	const broken = "block endpoint_constraint_violation "
	for path, want := range map[string]string{
		"src/a":              "allow",
		"/work/src/a":        "allow",
		"/home/ann/notes/a":  "allow",
		"/work/src/id":       "block",
		"/other/src/a":       broken + "endpoint_path_not_allowlisted",
		"src/link":           broken + "endpoint_path_not_allowlisted",
		"/work/src/secret/a": broken + "endpoint_path_denied",
		"src/loop":           "block tool_target_unreadable",
		"~bob/a":             "block tool_target_unreadable",
	} {
		mapping := p.Map("read", []byte(`{"path":"`+path+`"}`))
		mapping.Anchor(gate.Place{Workspace: "/work", Home: "/home/ann", Follow: followTestLinks})
		in, err := intent.Normalize(intent.Request{
			ToolName: "read", Targets: mapping.Targets, Context: intent.Context{Identity: "ann", Workspace: "/work", RiskClass: intent.RiskLow},
		})
		if err != nil {
			t.Fatal(err)
		}
		wantSummary(t, path, p.Evaluate(in, gate.Facts{Mapping: &mapping}), want)
	}
}

func followTestLinks(path string) (string, error) {
	switch path {
	case "/work/src/link":
		return "/etc/passwd", nil
	case "/work/src/loop":
		return "", errors.New("too many links")
	}
	return path, nil
}

func TestDataflowConstraint(t *testing.T) {
	p := oneRule(t, `dataflow: {tainted_sources: [external], destination_kinds: [queue], destination_operations: [send],
  destination_values: [out], action: block, reason_code: leak}`)
	tainted := `"arg_provenance":[{"arg_path":"a","source":"external"}],` + target("queue", "out", "send")
	wantSummary(t, "all fits", p.Evaluate(call(t, "t", tainted), gate.Facts{}), "block leak")
	for old, replacement := range map[string]string{"external": "tool_output", "queue": "topic", "send": "peek", `"out"`: `"in"`} {
		in := call(t, "t", strings.Replace(tainted, old, replacement, 1))
		wantSummary(t, replacement, p.Evaluate(in, gate.Facts{}), "allow")
	}
}

// envelope has one record of each age.
func envelope(mode contextspec.EvidenceMode, ages ...time.Duration) *contextspec.Envelope {
	e := &contextspec.Envelope{CreatedAt: noon.Add(-time.Hour), EvidenceMode: mode, ContextSetDigest: canon.Digest(someDigest)}
	for _, age := range ages {
		e.Records = append(e.Records, contextspec.Record{RefID: age.String(), RetrievedAt: noon.Add(-age)})
	}
	return e
}

func TestContextConstraint(t *testing.T) {
	const required, stale = contextspec.Required, "block context_freshness_exceeded"
	p := oneRule(t, `require_context_evidence: true, max_context_age_seconds: 60`)
	for _, c := range []struct {
		name     string
		envelope *contextspec.Envelope
		want     string
	}{
		{"at the limit", envelope(required, time.Minute), "allow"},
		{"past it", envelope(required, 61*time.Second), stale},
		{"the oldest record counts", envelope(required, 0, time.Hour, 0), stale},
		{"a clock that runs ahead", envelope(required, -5*time.Minute), "allow"},
		{"dated in the future", envelope(required, -6*time.Minute, 0), stale},
		{"empty and old", envelope(required), "block context_evidence_missing context_freshness_exceeded"},
		{"another mode", envelope("best_effort", 0), "block context_evidence_mode_mismatch"},
		{"none", nil, "block context_evidence_missing context_evidence_mode_mismatch context_freshness_exceeded context_set_digest_missing"},
	} {
		wantSummary(t, c.name, p.Evaluate(call(t, "t", ""), gate.Facts{Now: noon, Envelope: c.envelope}), c.want)
	}
	wantEqual(t, "it uses evidence", p.UsesContextEvidence(), true)
	wantEqual(t, "another policy does not", oneRule(t, "").UsesContextEvidence(), false)
}

func TestBindingAnEnvelope(t *testing.T) {
	facts := gate.Facts{Now: noon, Envelope: envelope(contextspec.Required, time.Minute)}
	open := parse(t, "default_verdict: allow")
	bound, err := open.Bind(call(t, "t", ""), facts)
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, "the recorded age", string(bound.Context().AuthContext), `{"context_age_seconds":60}`)
	wantEqual(t, "the source", open.Evaluate(bound, facts).ContextSource, "context_envelope")

	contradicting := call(t, "t", `"context":{"context_set_digest":"`+strings.Repeat("b", 64)+`"}`)
	if _, err := open.Bind(contradicting, facts); !errors.Is(err, intent.ErrClaim) {
		t.Errorf("got %v", err)
	}
	closed := parse(t, "default_verdict: allow\nfail_closed: {enabled: true}")
	kept, err := closed.Bind(contradicting, facts)
	if err != nil {
		t.Fatal(err)
	}
	wantSummary(t, "under fail_closed", closed.Evaluate(kept, facts), "block fail_closed_intent_invalid")
}

func TestFreezeWindow(t *testing.T) {
	const day = `windows: [{name: day, start: "2026-01-01T13:00:00", end: "2026-01-01T14:00:00"}]`
	for _, c := range []struct {
		keys  string
		since time.Duration // after noon in UTC, when the window starts in Berlin
		want  string
	}{
		{"timezone: Europe/Berlin, " + day, -time.Second, "allow"},
		{"timezone: Europe/Berlin, " + day, 0, "block freeze_window_active_block"},
		{"timezone: Europe/Berlin, " + day, time.Hour - time.Second, "block freeze_window_active_block"},
		{"timezone: Europe/Berlin, " + day, time.Hour, "allow"},
		{"timezone: Europe/Berlin, effect: require_approval, " + day, 0, "require_approval freeze_window_active_require_approval"},
		{"timezone: Europe/Berlin, risk_classes: [low], " + day, 0, "allow"},
		{"timezone: Nowhere/Land, effect: require_approval, " + day, 0, "block freeze_window_invalid_timezone"},
		{`timezone: UTC, effect: require_approval, windows: [{start: "2026-02-01T00:00:00", end: "2026-01-01T00:00:00"}]`, 0, "block freeze_window_invalid_window"},
	} {
		out := oneRule(t, "freeze_window: {"+c.keys+"}").Evaluate(call(t, "t", ""), gate.Facts{Now: noon.Add(c.since)})
		name := c.keys + " after " + c.since.String()
		wantSummary(t, name, out, c.want)
		wantEqual(t, name+": frozen", out.Frozen, c.want != "allow")
	}
}

func TestTiedRulesReportTheActiveFreeze(t *testing.T) {
	p := parse(t, `
rules:
- {name: a, effect: block, freeze_window: {timezone: UTC, windows: [{start: "2020-01-01T00:00:00", end: "2020-01-02T00:00:00"}]}}
- {name: b, effect: allow, freeze_window: {timezone: UTC, reason: release, windows: [{start: "2026-01-01T12:00:00", end: "2026-01-01T13:00:00"}]}}
- {name: c, effect: block, freeze_window: {timezone: UTC, windows: [{start: "2020-01-01T00:00:00", end: "2020-01-02T00:00:00"}]}}`)
	wantEqual(t, "the decision", *p.Evaluate(call(t, "t", ""), gate.Facts{Now: noon}).FreezeWindow, gate.FreezeDecision{
		Status: gate.FreezeActive, Effect: gate.Block, Timezone: "UTC", EvaluatedAt: noon, Reason: "release",
		WindowName: "window-1", WindowStart: noon, WindowEnd: noon.Add(time.Hour), ReasonCode: gate.ReasonFreezeWindowActiveBlock,
	})
}

func TestRequireScenario(t *testing.T) {
	p := oneRule(t, `require_scenario: {tenant_id: 1, namespace_id: 2, scenario_id: s, spec_hash: `+someDigest+`}`)
	required := gate.ScenarioRef{TenantID: 1, NamespaceID: 2, ScenarioID: "s", SpecHash: canon.Digest(someDigest)}
	wantSummary(t, "completed", p.Evaluate(call(t, "t", ""), gate.Facts{Completed: []gate.ScenarioRef{required}}), "allow")

	easier := required
	easier.SpecHash = canon.Sum(nil)
	out := p.Evaluate(call(t, "", script("a", "b")), gate.Facts{Completed: []gate.ScenarioRef{easier}})
	wantSummary(t, "another definition", out, "block scenario_not_complete")
	wantEqual(t, "what is needed", out.Needs.Scenarios, []gate.ScenarioRef{required})
}

func TestFailClosed(t *testing.T) {
	p := parse(t, `
default_verdict: allow
fail_closed: {enabled: true, required_fields: [targets, arg_provenance, endpoint_class, delegation], required_high_risk_fields: [repo, run_id]}`)
	read := target("path", "/a", "read")
	const provenance, delegation = `,"arg_provenance":[{"arg_path":"a","source":"user"}]`, `,"delegation":{"requester_identity":"ann"}`
	valid := read + provenance + delegation + `,"context":{"repo":"r","run_id":"1"}`
	const unknownClass = "block fail_closed_endpoint_class_unknown fail_closed_missing_endpoint_class"
	for _, e := range []edit{
		{"", "", "allow default_allow"},
		{read, `"targets":[]`, "block fail_closed_missing_targets"},
		{provenance, ``, "block fail_closed_missing_arg_provenance"},
		{delegation, ``, "block fail_closed_missing_delegation"},
		{`"repo":"r",`, ``, "block fail_closed_missing_repo"},
		{`,"run_id":"1"`, ``, "block fail_closed_missing_run_id"},
		{read, target("table", "t", ""), unknownClass},
		{read, read + "," + script("a,"+target("table", "t", "")), unknownClass},
		{valid, `"context":{"risk_class":"medium"}`, "allow default_allow"},
	} {
		in := call(t, "t", strings.Replace(valid, e.old, e.new, 1))
		wantSummary(t, e.old+" to "+e.new, p.Evaluate(in, gate.Facts{}), e.want)
	}

	p = parse(t, "default_verdict: allow\nfail_closed: {enabled: true, required_fields: [context_evidence]}")
	wantSummary(t, "no envelope", p.Evaluate(call(t, "t", ""), gate.Facts{}), "block context_evidence_missing")
	wantSummary(t, "an envelope", p.Evaluate(call(t, "t", ""), gate.Facts{Envelope: envelope(contextspec.Required, 0)}), "allow default_allow")
	wantSummary(t, "an empty one", p.Evaluate(call(t, "t", ""), gate.Facts{Envelope: envelope(contextspec.BestEffort)}), "block context_evidence_missing")
}

func TestDomainListsJudgeOnlyHostsAndURLs(t *testing.T) {
	p := oneRule(t, `endpoint: {domain_allowlist: [a.test]}`)
	wantSummary(t, "a path with two readings", p.Evaluate(call(t, "t", target("path", "/a/../b", "read")), gate.Facts{}), "allow")
	wantSummary(t, "a host that cannot be told", p.Evaluate(call(t, "t", target("host", "a.test:x", "")), gate.Facts{}),
		"block endpoint_constraint_violation endpoint_domain_not_allowlisted")
}

func TestTheHintForAPathListMapsAPath(t *testing.T) {
	out := oneRule(t, `endpoint: {path_denylist: [/etc/**]}`).Evaluate(call(t, "t", ""), gate.Facts{Mapping: new(gate.Mapping)})
	if hint := out.Findings[1].Detail; !strings.Contains(hint, "kind: path") {
		t.Errorf("the hint is %q", hint)
	}
}
