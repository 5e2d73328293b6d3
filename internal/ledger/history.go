package ledger

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

const (
	// keepHistory is how long a session is remembered after its last listed tool.
	keepHistory = 30 * 24 * time.Hour
	// maxTools bounds the different names in one session's history.
	maxTools = 10_000
)

// ErrHistoryFull means that a session cannot remember one more tool.
var ErrHistoryFull = fmt.Errorf("%w: the session has called %d different tools", canon.ErrLimit, maxTools)

// A Session names whose history a call belongs to.
type Session string

// SessionOf returns a call's session. Where it has none, its identity stands in.
func SessionOf(in *intent.Normalized) Session {
	c := in.Context()
	if c.SessionID != "" {
		return NamedSession(c.SessionID)
	}
	return IdentitySession(c.Identity)
}

// NamedSession returns the session with an id.
func NamedSession(id string) Session { return Session("session/" + statekey.Part(id)) }

// IdentitySession returns the session of an identity's calls that name none.
func IdentitySession(identity string) Session { return Session("identity/" + statekey.Part(identity)) }

// A History is what rules see of a session. Both lists are sorted.
type History struct {
	// Succeeded names the tools that are known to have ended well.
	Succeeded []string
	// Unsettled names the others that were admitted: they failed, still run, or
	// were left to the host's user.
	Unsettled []string
}

func (h History) equal(other History) bool {
	return slices.Equal(h.Succeeded, other.Succeeded) && slices.Equal(h.Unsettled, other.Unsettled)
}

// History reads a session's history.
func (l Ledger) History(ctx context.Context, s Session) (History, error) {
	// The second entry holds all that this release has put into the first, so in
	// this order the two reads give the history as it stood at one moment.
	first, _, err := l.Store.Get(ctx, s.firstReleaseKey())
	if err != nil {
		return History{}, err
	}
	own, _, err := l.Store.Get(ctx, s.key())
	if err != nil {
		return History{}, err
	}
	state, err := decodeSession(first, own)
	return state.history(), err
}

// A sessionState is a session as it is stored.
type sessionState struct {
	Succeeded []string `json:"succeeded,omitempty"`
	// Unsettled counts the calls of each tool, so that one can be withdrawn.
	Unsettled map[string]int `json:"unsettled,omitempty"`

	// inFirstRelease is how many of Succeeded the first release's entry has.
	inFirstRelease int
}

func (s Session) key() string             { return statekey.Session + string(s) }
func (s Session) firstReleaseKey() string { return statekey.History + string(s) }
func (s Session) keys() []string          { return []string{s.firstReleaseKey(), s.key()} }

func (s Session) load(tx *store.Tx) (sessionState, error) {
	first, _ := tx.Get(s.firstReleaseKey())
	own, _ := tx.Get(s.key())
	return decodeSession(first, own)
}

// decodeSession joins the two entries of a session. An absent one has no key.
func decodeSession(first, own store.Entry) (sessionState, error) {
	var state sessionState
	if own.Key != "" && json.Unmarshal(own.Value, &state) != nil {
		return sessionState{}, fmt.Errorf("the history %s in the store is damaged", own.Key)
	}
	var succeeded []string
	if first.Key != "" && json.Unmarshal(first.Value, &succeeded) != nil {
		return sessionState{}, fmt.Errorf("the history %s in the store is damaged", first.Key)
	}
	state.succeed(succeeded)
	state.inFirstRelease = len(succeeded)
	return state, nil
}

// save also keeps the first release's entry current, for replicas that still run it.
func (s Session) save(tx *store.Tx, state sessionState) error {
	value, err := json.Marshal(state)
	if err != nil {
		return err
	}
	tx.Put(s.key(), value, keepHistory)
	if len(state.Succeeded) == state.inFirstRelease {
		return nil
	}
	value, err = json.Marshal(state.Succeeded)
	if err != nil {
		return err
	}
	tx.Put(s.firstReleaseKey(), value, keepHistory)
	return nil
}

func (s *sessionState) history() History {
	return History{Succeeded: s.Succeeded, Unsettled: slices.Sorted(maps.Keys(s.Unsettled))}
}

// admit counts the tools as unsettled, and returns those that it counted. A tool
// that has succeeded once has nothing left to settle.
func (s *sessionState) admit(tools []string) (counted []string, err error) {
	if s.Unsettled == nil {
		s.Unsettled = map[string]int{}
	}
	for _, tool := range tools {
		if slices.Contains(s.Succeeded, tool) {
			continue
		}
		s.Unsettled[tool]++
		counted = append(counted, tool)
	}
	if counted != nil && len(s.Succeeded)+len(s.Unsettled) > maxTools {
		return nil, ErrHistoryFull
	}
	return counted, nil
}

func (s *sessionState) succeed(tools []string) {
	for _, tool := range tools {
		delete(s.Unsettled, tool)
	}
	s.Succeeded = append(s.Succeeded, tools...)
	slices.Sort(s.Succeeded)
	s.Succeeded = slices.Compact(s.Succeeded)
}

func (s *sessionState) withdraw(tools []string) {
	for _, tool := range tools {
		if s.Unsettled[tool] > 1 {
			s.Unsettled[tool]--
		} else {
			delete(s.Unsettled, tool)
		}
	}
}
