package pgpool

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

func TestAPoolersErrorNamesTheSetting(t *testing.T) {
	for code, hinted := range map[string]bool{"42P05": true, "26000": true, "42501": false} {
		if err := explain(&pgconn.PgError{Code: code}); strings.Contains(err.Error(), "default_query_exec_mode=exec") != hinted || SQLState(err) != code {
			t.Errorf("%s: %v", code, err)
		}
	}
}
