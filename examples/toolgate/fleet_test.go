package main

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/evidence/postgres"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
)

// TestFleet runs the commands of docs/fleet.md, with the roles that it grants.
func TestFleet(t *testing.T) {
	owner := pgtest.Start(t).URL()
	db, err := postgres.Open(t.Context(), owner, postgres.Options{Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()

	var statements string
	urls := map[string]string{}
	for variable, role := range map[string]string{"GUARD": "guard", "READER": "reader", "DATABASE": "sealer", "PRUNER": "pruner"} {
		statements += "CREATE ROLE " + role + " LOGIN PASSWORD 'hunter2';"
		urls[variable] = regexp.MustCompile(`//.*@`).ReplaceAllLiteralString(owner, "//"+role+":hunter2@")
	}
	page, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "fleet.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, block := range repocheck.Blocks(string(page)) {
		if block.Language == "sql" {
			statements += block.Text
		}
	}
	conn, err := pgx.Connect(t.Context(), owner)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	if _, err := conn.Exec(t.Context(), statements); err != nil {
		t.Fatal(err)
	}
	runScripts(t, "testdata/fleet", urls)
}

func TestTheHookOnPostgreSQL(t *testing.T) {
	runScripts(t, "testdata/fleethook", map[string]string{"DATABASE": pgtest.Start(t).FreshURL(t)})
}
