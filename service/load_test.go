package service

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/evidence/postgres"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

const loadPolicy = `
default_verdict: block
budgets:
  calls: {max: 1000000000}
rules:
  - {name: all, effect: allow, match: {tool_names: [work]}, spend: [{budget: calls}]}
`

func openStore(t *testing.T, url string) store.Store {
	state, err := storeurl.Open(t.Context(), url, store.Options{})
	check(t, err)
	t.Cleanup(func() { check(t, state.Close()) })
	return state
}

func TestSixtyFourClientsLoseNoCallOnSQLite(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	folder := filepath.Join(dir, "evidence")
	loseNoCall(t, func() setup {
		guard := toolgate.Options{Store: openStore(t, "sqlite:"+filepath.Join(dir, "state.db")), Dir: folder}
		return setup{policy: loadPolicy, guard: guard, service: Options{Evidence: evidence.Files{Path: folder}}}
	})
}

func TestSixtyFourClientsLoseNoCallOnPostgreSQL(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).FreshURL(t)
	loseNoCall(t, func() setup {
		db, err := postgres.Open(t.Context(), url, postgres.Options{})
		check(t, err)
		t.Cleanup(func() { check(t, db.Close()) })
		guard := toolgate.Options{Store: openStore(t, url), Recorder: db}
		return setup{policy: loadPolicy, guard: guard, service: Options{Evidence: db}}
	})
}

// loseNoCall has each call begin on one replica and end on the other. Every one must
// be answered, charged once, and recorded with its ending.
func loseNoCall(t *testing.T, newSetup func() setup) {
	const clients = 64
	span := 2 * time.Second
	if os.Getenv("TOOLGATE_LONG") == "1" {
		span = time.Minute
	}
	replicas := [2]*fixture{newFixture(t, newSetup()), newFixture(t, newSetup())}
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients}}
	defer client.CloseIdleConnections()

	var made atomic.Int64
	var running sync.WaitGroup
	deadline := time.Now().Add(span)
	for i := range clients {
		running.Go(func() {
			for isFirst := true; isFirst || time.Now().Before(deadline); isFirst = false {
				number := made.Add(1)
				if err := wholeCall(client, replicas[i%2].url, replicas[(i+1)%2].url, number); err != nil {
					t.Errorf("call %d: %v", number, err)
					return
				}
			}
		})
	}
	running.Wait()
	t.Logf("%d calls in %s", made.Load(), span)

	replicas[0].kim("GET /v1/budgets", "").is(200).has("budgets/0/spent", fmt.Sprintf(`"%d"`, made.Load()))
	ended := map[string]bool{}
	for entry, err := range replicas[0].setup.service.Evidence.Search(t.Context(), evidence.Query{}) {
		check(t, err)
		if entry.Status != session.StatusOK || ended[entry.Session] {
			t.Fatalf("call %s is recorded twice, or as %s", entry.Session, entry.Status)
		}
		ended[entry.Session] = true
	}
	if int64(len(ended)) != made.Load() {
		t.Errorf("%d calls were made, and %d are recorded\n%s%s", made.Load(), len(ended), replicas[0].log, replicas[1].log)
	}
}

func wholeCall(client *http.Client, begins, ends string, number int64) error {
	text, err := post(client, begins+"/v1/calls", fmt.Sprintf(`{"tool":"work","args":{},"session":"%d"}`, number))
	if err != nil {
		return err
	}
	var permit permitAnswer
	if err := json.Unmarshal([]byte(text), &permit); err != nil {
		return err
	}
	ending := `{"result":` + strconv.FormatInt(number, 10) + "}\n"
	text, err = post(client, ends+"/v1/calls/"+permit.ID+"/end", ending)
	if err == nil && text != ending {
		return fmt.Errorf("got %s, want %s", text, ending)
	}
	return err
}

func post(client *http.Client, url, body string) (string, error) {
	r, err := http.NewRequest(http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	r.Header.Set("Content-Type", jsonType)
	r.Header.Set("Authorization", "Bearer "+agentToken)
	answer, err := client.Do(r)
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	if err == nil && answer.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%d %s", answer.StatusCode, text)
	}
	return string(text), err
}
