package homeflags

import (
	"context"
	"errors"
	"flag"
	"iter"
	"regexp"
	"strings"
	"sync"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/evidence/postgres"
	"github.com/toolgate/toolgate/internal/pgpool"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// Evidence is the flag --evidence.
type Evidence struct{ value string }

// DeclareEvidence declares the flag.
func DeclareEvidence(flags *flag.FlagSet) *Evidence {
	e := new(Evidence)
	flags.StringVar(&e.value, "evidence", "", "the `place` of recorded calls: a folder or a postgres:// URL (default: a folder in the configuration folder)")
	return e
}

// Given reports whether the flag names a place.
func (e *Evidence) Given() bool { return strings.TrimSpace(e.value) != "" }

// A Place is where evidence is kept. It has a Path or a DB.
type Place struct {
	// Path is a folder or, for a command that only reads, a seal.
	Path string
	DB   *postgres.DB
}

// String names the place, without any password.
func (p Place) String() string {
	if p.DB != nil {
		return p.DB.String()
	}
	return p.Path
}

// Log returns the place's evidence, to seal it.
func (p Place) Log() evidence.Log {
	if p.DB != nil {
		return p.DB
	}
	return evidence.FolderLog(p.Path)
}

// Calls yields the place's calls, oldest first.
func (p Place) Calls(ctx context.Context) iter.Seq2[*session.Call, error] {
	if p.DB != nil {
		return p.DB.Calls(ctx)
	}
	return evidence.RecordedCalls(p.Path, pack.Options{})
}

// Close closes the database, if the place is one.
func (p Place) Close() error {
	if p.DB == nil {
		return nil
	}
	return p.DB.Close()
}

// Open opens the place that the flag names, which the caller closes.
func (e *Evidence) Open(ctx context.Context) (Place, error) {
	if e.Given() {
		return OpenPlace(ctx, e.value)
	}
	dir, err := EvidenceDir()
	return Place{Path: dir}, err
}

// notAPath matches what is meant as a database, and must not become a folder that
// has a password in its name.
var notAPath = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?i)^\s*["']?([a-z][a-z0-9+:]+://|(postgres|postgresql|sqlite|memory):|(host|user|dbname)=)`)
})

// OpenPlace opens a folder, a seal or a postgres:// URL.
func OpenPlace(ctx context.Context, value string) (Place, error) {
	if pgpool.IsURL(value) {
		db, err := postgres.Open(ctx, value, postgres.Options{})
		return Place{DB: db}, err
	}
	if notAPath().MatchString(value) {
		return Place{}, errors.New("--evidence takes a folder, or a URL such as postgres://USER:PASSWORD@HOST/DATABASE")
	}
	return Place{Path: value}, nil
}

// Record makes opts record in the place. Close the Guard before the place.
func (e *Evidence) Record(ctx context.Context, opts *toolgate.Options) (closePlace func() error, err error) {
	place, err := e.Open(ctx)
	if err != nil {
		return nil, err
	}
	opts.Dir = place.Path
	if place.DB != nil {
		opts.Recorder = place.DB
	}
	return place.Close, nil
}
