package cli

import "testing"

func TestAQuotedURLLosesItsPassword(t *testing.T) {
	for message, want := range map[string]string{
		`unexpected argument "postgres://kim:p@ss/1@db:5432/calls"`: `unexpected argument "postgres://kim:***@db:5432/calls"`,
		"open PostgreSQL:/kim:secret@db/calls: no such file":        "open PostgreSQL:/kim:***@db/calls: no such file",
		"use postgres://USER:PASSWORD@HOST/DATABASE":                "use postgres://USER:PASSWORD@HOST/DATABASE",
		"postgres://kim@db:5432/calls, says ann@example.com":        "postgres://kim@db:5432/calls, says ann@example.com",
	} {
		if got := hidePasswords(message); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
