package evidence_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func TestAuditPage(t *testing.T) {
	r := startRecording(t, toolgate.Options{RawCapture: true})
	r.reads(2)
	const hostile = `"><script>alert(1)</script>`
	_, _ = r.DecideCall(t.Context(), toolgate.Call{Tool: hostile}, toolgate.WithIdentity(hostile+"\u202e"))
	r.seal(evidence.SealOptions{RunID: "<i>run"})
	_, stranger := testkit.Key(2)
	for _, c := range []struct {
		keys       sign.KeySet
		has, lacks []string
	}{
		{r.trust.Keys, []string{"<h2>Verified", string(sign.IDOf(r.trust.Keys[0])), "<b>2</b> Allowed", "<b>1</b> Blocked", "may_read", "&lt;script&gt;"}, []string{"<script", "<i>run", "\u202e", "secret", "%!"}},
		{nil, []string{"no signer was checked", "may_read"}, []string{"<h2>Verified"}},
		{sign.KeySet{stranger}, []string{"<h2>Not verified"}, []string{"may_read"}},
	} {
		page, err := evidence.NewAuditPage(t.Context(), r.pack, pack.Options{Keys: c.keys})
		var html strings.Builder
		if (err != nil) != c.keys.Has(stranger) || page.WriteHTML(&html) != nil {
			t.Fatal(err)
		}
		for _, text := range slices.Concat(c.has, c.lacks) {
			if strings.Contains(html.String(), text) != slices.Contains(c.has, text) {
				t.Errorf("the page with %q is wrong about %q", c.has[0], text)
			}
		}
	}
}

func TestThePageOfALaterSealInSeveralPacks(t *testing.T) {
	r := startRecording(t, toolgate.Options{NoSync: true, SegmentBytes: 16 << 10})
	r.reads(3)
	earlier := r.sealAnew(evidence.SealOptions{})
	r.reads(100)
	seal := r.sealAnew(evidence.SealOptions{After: earlier, Limits: runpack.Limits{MaxTotalBytes: 200 << 10}})
	if len(seal.Packs) < 2 {
		t.Fatalf("the seal has %d packs", len(seal.Packs))
	}
	html := pageOf(t, seal.Packs[1].Path)
	if rows := strings.Count(html, `<tr class="allow ok">`); rows != 100 || !strings.Contains(html, "decisions up to number 3.") {
		t.Errorf("the page lists %d calls, or does not say what precedes them", rows)
	}
}
