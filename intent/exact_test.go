package intent_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
)

var exactly = intent.Options{ExactArgs: true}

func TestKeysThatTrimmingWouldBreak(t *testing.T) {
	for args, hashed := range map[string]string{
		`{"row": {"": "x"}}`:            `{"row":{"":"x"}}`,
		`{" ": " x"}`:                   `{" ":" x"}`,
		`{"Name ": "y", "Name": "x"}`:   `{"Name":"x","Name ":"y"}`,
		`{"r": [{"a": 1, "a\t": 2.0}]}`: `{"r":[{"a":1,"a\t":2}]}`,
	} {
		if _, err := intent.Normalize(request(args)); err == nil {
			t.Errorf("%s passed in an intent that was handed in", args)
		}
		in, err := exactly.Normalize(request(args))
		if err != nil {
			t.Errorf("%s: %v", args, err)
			continue
		}
		digest := canon.Sum([]byte(hashed))
		if in.ArgsDigest() != digest {
			t.Errorf("%s is not hashed as %s", args, hashed)
		}
		if got, want := string(in.Context().AuthContext), fmt.Sprintf(`{"exact_args_digest":%q}`, digest); got != want {
			t.Errorf("%s: auth_context is %s, want %s", args, got, want)
		}
	}
}

func TestExactArgsStillRefusesBadArguments(t *testing.T) {
	for args, want := range map[string]string{
		`{"": 1, "": 2}`:            "repeated",
		`{"a": 1, "a ": 2, "a": 3}`: "repeated",
		`{"": 1`:                    "unexpected end",
		`[{"": 1}]`:                 "want a JSON object",
	} {
		_, err := exactly.Normalize(request(args))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
	_, err := exactly.Normalize(request(`{"": 1, "password ": " abcdefgh12345678 "}`))
	if !errors.Is(err, intent.ErrCredential) {
		t.Errorf("an empty key and spaces hid a credential: %v", err)
	}
}

func TestRequestKeepsExactArguments(t *testing.T) {
	for args, want := range map[string]string{
		`{"id":1234567890123456789}`:      `{"id":1234567890123456789}`,
		`{"p":0.12345678901234567890123}`: `{"p":0.12345678901234567890123}`,
		`{"b":"line\n", "a":1}`:           `{"b":"line\n", "a":1}`,
		`{"row":{"":"x"}}`:                `{"row":{"":"x"}}`,
		`null`:                            `{}`,
		``:                                `{}`,
	} {
		in, err := exactly.Normalize(request(args))
		if err != nil {
			t.Fatal(err)
		}
		bound, err := in.Bind(intent.Binding{Wrkr: &intent.Wrkr{ToolName: "t", DataClass: "d", EndpointClass: "e", AutonomyLevel: "a"}})
		if err != nil {
			t.Fatal(err)
		}
		for _, n := range []*intent.Normalized{in, bound} {
			if got := string(n.Request().Args); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
			again, err := exactly.Normalize(n.Request())
			if err != nil || again.Digest() != n.Digest() || again.ArgsDigest() != n.ArgsDigest() {
				t.Errorf("%s: normalising again changes a digest, or fails: %v", args, err)
			}
		}
	}
}

func TestRequestOfAnIntentThatWasHandedInIsInNormalForm(t *testing.T) {
	in, err := intent.Normalize(request(`{"b": " x ", "a": 1.0}`))
	if err != nil {
		t.Fatal(err)
	}
	if got := string(in.Request().Args); got != `{"a":1,"b":"x"}` {
		t.Errorf("got %s", got)
	}
}
