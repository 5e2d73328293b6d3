package runpack_test

import (
	"fmt"
	"testing"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// The sample was written by the first release, and is never written again.
func TestVersion1Sample(t *testing.T) {
	_, public := testkit.Key(1)
	p, err := runpack.OpenFile("testdata/v1/runpack.zip", runpack.Options{Keys: sign.KeySet{public}})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	got := fmt.Sprintln(p.Manifest.ManifestDigest, p.Summary.ContextEvidenceMode)
	for in, err := range p.Intents() {
		got += fmt.Sprintln(in.ToolName, string(in.Args), err)
	}
	for r, err := range p.Results() {
		got += fmt.Sprintln(r.Status, string(r.Result), err)
	}
	for e, err := range p.Timeline() {
		got += fmt.Sprintln(e.Event, e.TS, e.Relationship.EntityRefs, err)
	}
	refs, err := p.Refs()
	if err != nil {
		t.Fatal(err)
	}
	_, err = refs.Envelope()
	got += fmt.Sprintln(refs.Receipts[0].SourceLocator, err)
	const want = `27ca078a2c328aa03be78bc4993d961bdd8223031358af494d33de32a089e9bf required
refund {"order":7} <nil>
erase {"account":"Zoë"} <nil>
ok {"refunded":true} <nil>
error {"verdict":"block"} <nil>
start 2026-01-31 09:00:00 +0000 UTC [{agent support}] <nil>
wiki/refunds <nil>
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
