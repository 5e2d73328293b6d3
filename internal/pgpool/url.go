package pgpool

import (
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const encodeHint = "percent-encode special characters, such as @ / ? & and %, in the user name, password and parameters"

// IsURL reports whether text is meant as a PostgreSQL URL.
func IsURL(text string) bool {
	scheme, _, found := strings.Cut(strings.ToLower(strings.TrimSpace(text)), "://")
	return found && (scheme == "postgres" || scheme == "postgresql")
}

// parseURL never repeats a part of the URL that may be a password. pgx hides
// only what it recognises as one, which a stray character defeats.
func parseURL(url string) (*pgxpool.Config, error) {
	scheme, rest, _ := strings.Cut(url, "://")
	if scheme = strings.ToLower(scheme); scheme != "postgres" && scheme != "postgresql" {
		return nil, errors.New("it must start with postgres:// or postgresql://")
	}
	public := rest
	if login, after, ok := strings.Cut(rest, "@"); ok {
		// Such a URL may parse, with a piece of the password as its host or database.
		if strings.ContainsAny(login, "/?") || strings.Contains(after, "@") {
			return nil, errors.New("it is ambiguous; " + encodeHint)
		}
		public = after
	}
	if config, err := pgxpool.ParseConfig("postgres://" + rest); err == nil {
		return config, nil
	}
	if !strings.Contains(strings.ToLower(public), "password") {
		_, err := pgxpool.ParseConfig("postgres://" + public)
		if e, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			e.ConnString = ""
			return nil, errors.New(strings.TrimPrefix(e.Error(), "cannot parse ``: "))
		}
	}
	return nil, errors.New("it does not parse; check its parameters, and " + encodeHint)
}
