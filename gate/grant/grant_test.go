package grant_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/sign"
)

var (
	now         = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	policy      = canon.Sum([]byte("policy"))
	key, public = testkit.Key(1)
	keys        = sign.KeySet{public}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func call(members string) *intent.Normalized {
	return must(intent.Normalize(must(intent.Parse([]byte(`{"context":{"identity":"bot","workspace":"/w","risk_class":"high"},` + members + `}`)))))
}

func Example() {
	five, fiveHundred := call(`"tool_name":"pay","args":{"amount":5}`), call(`"tool_name":"pay","args":{"amount":500}`)
	token, _ := grant.NewApproval(five, policy, "ann", "ticket-7", now, time.Minute).Sign(key)
	for _, in := range []*intent.Normalized{five, fiveHundred} {
		entry, _ := grant.CheckApproval(token, keys, in, policy, now)
		fmt.Printf("%t %q\n", entry.Valid, entry.ErrorCode)
	}
	// Output:
	// true ""
	// false "approval_token_intent_mismatch"
}

func TestCheckApproval(t *testing.T) {
	in := call(`"tool_name":"rm","targets":[{"kind":"path","value":"/a"},{"kind":"path","value":"/b"}],"delegation":{"requester_identity":"bot"}`)
	for want, change := range map[gate.Reason]func(*grant.Approval){
		"":                            func(*grant.Approval) {},
		"policy_mismatch":             func(a *grant.Approval) { a.PolicyDigest = canon.Sum(nil) },
		"delegation_binding_mismatch": func(a *grant.Approval) { a.DelegationBindingDigest = "" },
		"expired":                     func(a *grant.Approval) { a.ExpiresAt = now },
		"scope_mismatch":              func(a *grant.Approval) { a.Scope = []string{"tool:rm"} },
		"max_targets_exceeded":        func(a *grant.Approval) { a.MaxTargets = 1 },
		"max_ops_exceeded":            func(a *grant.Approval) { a.MaxOps = 1 },
	} {
		a := grant.NewApproval(in, policy, "ann", "why", now, time.Minute)
		change(a)
		if e := must(grant.CheckApproval(must(a.Sign(key)), keys, in, policy, now)); e.Valid != (want == "") || !e.Valid && e.ErrorCode != "approval_token_"+want {
			t.Errorf("got %+v, want %q", e, want)
		}
	}
	token := must(grant.NewApproval(in, policy, "ann", "why", now, time.Minute).Sign(key))
	for _, c := range [][3]string{
		{`"ann"`, `"eve"`, "signature_invalid"}, {`{`, `{"added":1,`, "signature_invalid"}, {`{`, `{"Scope":["*"],`, "signature_invalid"},
		{`"signature"`, `"other"`, "signature_missing"}, {`approval_token`, `delegation_token`, "invalid"}, {`"1.0.0"`, `"2.0.0"`, "invalid"},
	} {
		if e := must(grant.CheckApproval(bytes.Replace(token, []byte(c[0]), []byte(c[1]), 1), keys, in, policy, now)); e.Valid || string(e.ErrorCode) != "approval_token_"+c[2] {
			t.Errorf("%s: got %+v, want %s", c[1], e, c[2])
		}
	}
}

func TestCheckChain(t *testing.T) {
	in := call(`"tool_name":"t","delegation":{"requester_identity":"c","scope_class":"admin",
		"chain":[{"delegator_identity":"a","delegate_identity":"b"},{"delegator_identity":"b","delegate_identity":"c"}]}`)
	hop := func(from, to string, scope ...string) []byte {
		return must((&grant.Delegation{Header: grant.Header{CreatedAt: now}, DelegatorIdentity: from, DelegateIdentity: to, Scope: scope, ExpiresAt: now.Add(time.Hour)}).Sign(key))
	}
	for name, c := range map[string]struct {
		tokens [][]byte
		want   bool
	}{
		"both hops, in any order":       {[][]byte{hop("b", "c", "*"), hop("a", "b", "admin", "write")}, true},
		"a hop is missing":              {[][]byte{hop("b", "c", "*"), hop("b", "c", "*")}, false},
		"the scope is only claimed":     {[][]byte{hop("a", "b", "*"), hop("b", "c", "write")}, false},
		"a token for the reverse way":   {[][]byte{hop("b", "a", "*"), hop("b", "c", "*")}, false},
		"a token that has been changed": {[][]byte{bytes.Replace(hop("a", "b", "x"), []byte(`"x"`), []byte(`"*"`), 1), hop("b", "c", "*")}, false},
	} {
		if entries, granted, err := grant.CheckChain(c.tokens, keys, in, policy, [][]string{{"admin"}, {"write", "other"}}, now); granted != c.want || err != nil {
			t.Errorf("%s: %+v, %v", name, entries, err)
		}
	}
}

func TestScripts(t *testing.T) {
	const steps = `"script":{"steps":[{"tool_name":"z"},{"tool_name":"a"}]}`
	script := must(grant.NewScript(call(steps), policy, "ann", now, time.Hour))
	script.Scope = []string{"risk:high", "workspace_prefix:/w"}
	var registry grant.Registry
	if err := registry.Add(must(script.Sign(key))); err != nil {
		t.Fatal(err)
	}
	text := must(registry.Bytes())
	scripts := must(must(grant.ParseRegistry(text)).Verify(keys, now))
	found := func(members string, policy canon.Digest, at time.Time) bool {
		_, ok := scripts.Find(call(members), policy, at)
		return ok
	}
	if !found(steps, policy, now) || found(steps, canon.Sum(nil), now) || found(steps, policy, now.Add(time.Hour)) ||
		found(`"tool_name":"drop_table",`+steps, policy, now) || found(`"script":{"steps":[{"tool_name":"a"},{"tool_name":"z"}]}`, policy, now) {
		t.Error("the entry covers too little or too much")
	}
	if _, err := must(grant.ParseRegistry(bytes.Replace(text, []byte("risk:high"), []byte("risk:low"), 1))).Verify(keys, now); !errors.Is(err, sign.ErrVerification) {
		t.Errorf("an altered entry: %v", err)
	}
	if _, err := grant.ParseRegistry([]byte(`{"name":"package.json"}`)); err == nil {
		t.Error("some other file passed for an empty registry")
	}
}

func TestDocumentsOfV1StillVerify(t *testing.T) {
	read := func(name string) []byte { return must(os.ReadFile("testdata/v1/" + name)) }
	keys := must(sign.ParsePublicKeys(read("public.key")))

	entry := must(grant.CheckApproval(read("approval.json"), keys, call(`"tool_name":"pay","args":{"amount":5}`), policy, now))
	if !entry.Valid || entry.ApproverIdentity != "ann" || entry.ReasonCode != "ticket-7" || !entry.ExpiresAt.Equal(now.Add(time.Hour)) {
		t.Errorf("the approval gives %+v", entry)
	}
	d := must(grant.VerifyDelegation(read("delegation.json"), keys, grant.Hop{Delegator: "lead", Delegate: "bot", PolicyDigest: policy}, now))
	if !slices.Equal(d.Scope, []string{"read", "write"}) || d.ScopeClass != "files" || d.PolicyDigest != policy {
		t.Errorf("the delegation is %+v", d)
	}
	scripts := must(must(grant.ParseRegistry(read("registry.json"))).Verify(keys, now))
	if id, _ := scripts.Find(call(`"script":{"steps":[{"tool_name":"z"},{"tool_name":"a"}]}`), policy, now); id != "nightly" {
		t.Errorf("the registry approves the script as %q", id)
	}
}

func FuzzTokens(f *testing.F) {
	in, other := call(`"tool_name":"a"`), call(`"tool_name":"b","delegation":{"requester_identity":"bot"}`)
	f.Add(must(grant.NewApproval(in, policy, "ann", "why", now, time.Minute).Sign(key)))
	f.Add([]byte(`[{"pattern_id":"p"}]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = grant.ParseRegistry(data)
		e, _ := grant.CheckApproval(data, keys, other, policy, now)
		if _, granted, _ := grant.CheckChain([][]byte{data}, keys, other, policy, nil, now); e.Valid || granted {
			t.Errorf("%s grants what was never signed", data)
		}
	})
}
