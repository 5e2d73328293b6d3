package postgres

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// version1SampleGoesOn opens the database that the stored series was sealed from.
// Its last call has no place yet. The sample is never written again.
func version1SampleGoesOn(t *testing.T, url string) {
	dump, err := os.ReadFile("testdata/v1/evidence.sql")
	check(t, err)
	execute(t, connect(t, url), string(dump))
	db := openDB(t, url)
	check(t, do(t.Context(), newGuard(t, db, toolgate.Options{}), "read"))
	var statuses []session.CallStatus
	for _, c := range wantCalls(t, db, 6) {
		statuses = append(statuses, c.Status())
	}
	if fmt.Sprint(statuses) != "[ok refused error ok ok ok]" {
		t.Errorf("got %v", statuses)
	}

	key, public := testkit.Key(1)
	trust := pack.Options{Keys: sign.KeySet{public, testKey.Public().(ed25519.PublicKey)}}
	series := []string{"../testdata/v2/series-1.zip", "../testdata/v2/series-2.zip", filepath.Join(t.TempDir(), "series-3.zip")}
	second, err := evidence.VerifySeal(t.Context(), series[1], trust)
	check(t, err)
	third, err := evidence.SealFrom(t.Context(), db, series[2], key, evidence.SealOptions{After: second})
	check(t, err)
	if _, err := evidence.VerifySeries(t.Context(), series, trust); err != nil || third.Calls != 2 || len(third.Policies) != 2 {
		t.Errorf("%+v, %v", third, err)
	}
}
