package reply

import (
	"bytes"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/toolrun"
)

func TestStderrKeepsNoPartOfAWord(t *testing.T) {
	var s Stderr
	for range 10_000 {
		if n, err := s.Write([]byte("some-secret ")); n != 12 || err != nil {
			t.Fatal(n, err)
		}
	}
	if kept := s.Bytes(); len(kept) > 64<<10 || !bytes.HasSuffix(kept, []byte("some-secret ")) {
		t.Errorf("%d bytes, ending in %q", len(kept), kept[len(kept)-20:])
	}
}

func TestStdoutStopsPastTheLimit(t *testing.T) {
	stopped := false
	s := Stdout{Stop: func() { stopped = true }}
	if _, err := s.Write(make([]byte, toolrun.MaxOutputBytes)); err != nil || stopped {
		t.Fatal("stopped at the limit: ", err)
	}
	if _, err := s.Write([]byte{0}); err == nil || !stopped || !s.Overflow {
		t.Fatal("not stopped past the limit")
	}
}

// Only the status ok, or none, is a success.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{`{"status":"ok","output":{"result":"x"}}`, `{"status":"Denied"}`, `{"tool_contract_version":"v2","output":1}`, "\ufeff{}"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if e := Parse(body); e != nil {
			if _, err := e.Outcome(); err == nil && e.Status != "ok" && e.Status != "" || err != nil && !strings.HasPrefix(err.Error(), "tool_status=") {
				t.Errorf("%+v: %v", e, err)
			}
		}
	})
}
