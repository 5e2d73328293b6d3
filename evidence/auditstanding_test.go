package evidence_test

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

// A notary cosigns any checkpoint at sampleTime, as c2sp.org/tlog-cosignature has it.
type notary struct {
	name string
	seed byte
}

func (n notary) key() (id, typed []byte) {
	const cosignatureV1 = 4
	_, public := testkit.Key(n.seed)
	typed = append([]byte{cosignatureV1}, public...)
	sum := sha256.Sum256(append([]byte(n.name+"\n"), typed...))
	return sum[:4], typed
}

func (n notary) trustFor(logKey string) *evidence.Trust {
	id, typed := n.key()
	const format = "log %s\nwitness w %s+%x+%s http://127.0.0.1/\nquorum w\n"
	return must(evidence.ParseTrust(fmt.Appendf(nil, format, logKey, n.name, id, base64.StdEncoding.EncodeToString(typed))))
}

func (n notary) Post(_ context.Context, _ string, request []byte) (int, []byte, error) {
	checkpoint := strings.Split(string(request), "\n\n")[1] + "\n"
	at := sampleTime().Unix()
	private, _ := testkit.Key(n.seed)
	signature := ed25519.Sign(private, fmt.Appendf(nil, "cosignature/v1\ntime %d\n%s", at, checkpoint))
	id, _ := n.key()
	line := slices.Concat(id, binary.BigEndian.AppendUint64(nil, uint64(at)), signature)
	return http.StatusOK, fmt.Appendf(nil, "— %s %s\n", n.name, base64.StdEncoding.EncodeToString(line)), nil
}

func TestThePageNamesOnlyWitnessesThatWereChecked(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	r.reads(2)
	key, _ := testkit.Key(1)
	logKey := must(evidence.FolderTree(r.dir).Checkpoint(t.Context(), evidence.CheckpointOptions{Signer: key, Origin: "example.com/agents"})).VKey
	witness := notary{"witness.example.org", 7}
	trust := witness.trustFor(logKey)
	r.seal(evidence.SealOptions{Checkpoint: evidence.CheckpointOptions{Trust: trust, Witnesses: witness}})

	expect := func(page *evidence.AuditPage, has, lacks []string) {
		t.Helper()
		var html strings.Builder
		if err := page.WriteHTML(&html); err != nil {
			t.Fatal(err)
		}
		for _, text := range slices.Concat(has, lacks) {
			if strings.Contains(html.String(), text) != slices.Contains(has, text) {
				t.Errorf("the page with %q is wrong about %q", has[0], text)
			}
		}
	}
	const cosigned = "witness.example.org, which cosigned at 2026-01-01 09:00:00 UTC"
	expect(must(trust.AuditPage(t.Context(), r.pack, pack.Options{})),
		[]string{cosigned, "<h2>Verified", "example.com/agents", "4 decisions and endings"}, []string{"No witness was checked"})
	expect(must(evidence.NewAuditPage(t.Context(), r.pack, r.trust)),
		[]string{"anybody could have written them: witness.example.org", "No witness was checked"}, []string{"which cosigned"})

	another := notary{"witness.example.org", 8}.trustFor(logKey)
	for _, path := range []string{r.pack, "testdata/v1/unended.zip"} {
		page, err := another.AuditPage(t.Context(), path, pack.Options{})
		if !errors.Is(err, sign.ErrVerification) {
			t.Fatalf("%s: %v", path, err)
		}
		expect(page, []string{"<h2>Not verified", "unwitnessed"}, []string{"which cosigned", "<table"})
	}
}
