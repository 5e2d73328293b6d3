package session

import (
	"cmp"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/internal/tidy"
)

// Options configures a [Journal]. The zero value works.
type Options struct {
	// LockTimeout is how long to wait for another process: 2 seconds unless given.
	LockTimeout time.Duration
	// LockRetry is how often to look whether Gait's lock is gone: every 50 ms.
	LockRetry time.Duration
	// StaleAfter is the age at which Gait's lock counts as abandoned: 5 minutes.
	// One of toolgate's does as soon as its process has died.
	StaleAfter time.Duration
	// NoSync skips the sync after events. They then survive the death of the
	// process, but not of the machine.
	NoSync bool
	// Warn is told of a torn last line, when one is ignored or cut off.
	Warn func(message string)
	// Now replaces the clock of the records.
	Now func() time.Time
}

func (o Options) orDefault() Options {
	o.LockTimeout = cmp.Or(max(o.LockTimeout, 0), 2*time.Second)
	o.LockRetry = cmp.Or(max(o.LockRetry, 0), 50*time.Millisecond)
	o.StaleAfter = cmp.Or(max(o.StaleAfter, 0), 5*time.Minute)
	if o.Warn == nil {
		o.Warn = func(string) {}
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	return o
}

// OptionsFromEnv reads Gait's GAIT_SESSION_LOCK_PROFILE, _TIMEOUT, _RETRY and
// _STALE_AFTER through getenv, which is usually os.Getenv.
func OptionsFromEnv(getenv func(string) string) (o Options, err error) {
	const prefix = "GAIT_SESSION_LOCK_"
	if tidy.Lower(getenv(prefix+"PROFILE")) == "swarm" {
		o = Options{LockTimeout: 10 * time.Second, LockRetry: 20 * time.Millisecond, StaleAfter: 10 * time.Minute, NoSync: true}
	}
	for _, v := range []struct {
		name string
		to   *time.Duration
	}{{"TIMEOUT", &o.LockTimeout}, {"RETRY", &o.LockRetry}, {"STALE_AFTER", &o.StaleAfter}} {
		text := tidy.Lower(getenv(prefix + v.name))
		if text == "" {
			continue
		}
		if *v.to, err = time.ParseDuration(text); err != nil || *v.to <= 0 {
			return Options{}, fmt.Errorf("%s%s must be a positive duration, such as 2s", prefix, v.name)
		}
	}
	return o, nil
}
