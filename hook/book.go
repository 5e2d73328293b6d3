package hook

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/hookwire"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

const (
	// repeatWindow is how long after one delivery of a call another may come.
	repeatWindow = 2 * time.Minute
	// judgingTime is how long one delivery waits for another, whose process may have died.
	judgingTime = 10 * time.Second
	pollEvery   = 5 * time.Millisecond
	// keepOpen is as long as a detached permit lives.
	keepOpen = 7 * 24 * time.Hour
	// maxEntries bounds the identical calls of a session whose endings never come.
	maxEntries = 100
)

// A book ties together the events of one call: the deliveries before the tool, of
// which there are two if an agent also runs another's hooks, and those after it. It
// is one value in the store, which identical calls share if they have no ids.
type book struct {
	store       store.Store
	key         string
	dialect     hookwire.Dialect
	hasID       bool
	fingerprint canon.Digest
}

func bookFor(s store.Store, e *hookwire.Event) book {
	b := book{store: s, dialect: e.Dialect, hasID: e.CallID != "", fingerprint: e.Fingerprint()}
	name := []string{string(e.Agent), e.Session, e.CallID}
	if !b.hasID {
		name = append(name, string(b.fingerprint))
	}
	b.key = statekey.HookCall + string(canon.Sum(fmt.Appendf(nil, "%q", name)))
	return b
}

// An entry is one judgement of a call. It holds digests, and no arguments.
type entry struct {
	ID          string       `json:"id"`
	At          time.Time    `json:"at"`
	Fingerprint canon.Digest `json:"fingerprint"`
	Grounds     canon.Digest `json:"grounds"`
	// Stops is the digest of the kill switch's state at the time.
	Stops canon.Digest `json:"stops"`
	// Dialects are those that the call has come in, and Awaited those that owe its ending.
	Dialects []hookwire.Dialect `json:"dialects"`
	Awaited  []hookwire.Dialect `json:"awaited,omitempty"`

	// Settled says that the judgement is over, and that the rest is known.
	Settled bool           `json:"settled,omitzero"`
	CallID  string         `json:"call_id,omitempty"`
	Paid    paid           `json:"paid,omitzero"`
	Permit  string         `json:"permit,omitempty"`
	Shadow  bool           `json:"shadow,omitzero"`
	Reply   hookwire.Reply `json:"reply,omitzero"`
}

func (e *entry) isOpen() bool { return e.Permit != "" && len(e.Awaited) > 0 }

// A claim is a delivery's turn to judge a call, or with isRepeat the judgement that stands.
type claim struct {
	entry    entry
	isRepeat bool
}

// claim waits while another delivery of the call is being judged.
func (b book) claim(ctx context.Context, grounds canon.Digest) (claim, error) {
	for {
		var c claim
		mustWait := false
		err := ledger.Update(ctx, b.store, []string{b.key, statekey.KillSwitch}, func(tx *store.Tx) error {
			entries, err := b.read(tx)
			if err != nil {
				return err
			}
			earlier := b.earlierDelivery(entries, tx.Now())
			mustWait = earlier != nil && !earlier.Settled && tx.Now().Sub(earlier.At) < judgingTime
			if mustWait {
				return nil
			}
			stops, _ := tx.Get(statekey.KillSwitch)
			fresh := entry{ID: rand.Text(), At: tx.Now(), Fingerprint: b.fingerprint, Grounds: grounds, Stops: canon.Sum(stops.Value)}
			c = b.follow(earlier, fresh)
			if !c.isRepeat {
				entries = append(entries, c.entry)
			}
			return b.write(tx, entries)
		})
		if err != nil || !mustWait {
			return c, err
		}
		select {
		case <-time.After(pollEvery):
		case <-ctx.Done():
			return claim{}, ctx.Err()
		}
	}
}

// earlierDelivery returns the newest entry of the same call. With no id, a call that
// comes again in the same dialect is a new one.
func (b book) earlierDelivery(entries []entry, now time.Time) *entry {
	for i := range slices.Backward(entries) {
		e := &entries[i]
		isRecent := now.Sub(e.At) < repeatWindow
		if isRecent && e.Fingerprint == b.fingerprint && (b.hasID || !slices.Contains(e.Dialects, b.dialect)) {
			return e
		}
	}
	return nil
}

// follow joins a delivery to an earlier one, if there is any. An admission stands
// while its grounds do. Otherwise the call is judged again, but pays for nothing twice.
func (b book) follow(earlier *entry, fresh entry) claim {
	fresh.Dialects = []hookwire.Dialect{b.dialect}
	fresh.Awaited = []hookwire.Dialect{b.dialect}
	if earlier == nil {
		return claim{entry: fresh}
	}
	isNewDialect := !slices.Contains(earlier.Dialects, b.dialect)
	if isNewDialect {
		earlier.Dialects = append(earlier.Dialects, b.dialect)
	}
	// A hook in shadow mode admits everything, which must not hold for one that enforces.
	stands := earlier.Permit != "" && !earlier.Shadow && earlier.Grounds == fresh.Grounds && earlier.Stops == fresh.Stops
	if stands {
		if isNewDialect {
			earlier.Awaited = append(earlier.Awaited, b.dialect)
		}
		return claim{entry: *earlier, isRepeat: true}
	}
	fresh.Dialects = slices.Clone(earlier.Dialects)
	fresh.CallID = earlier.CallID
	fresh.Paid = earlier.Paid
	return claim{entry: fresh}
}

// settle stores what came of a claim.
func (b book) settle(ctx context.Context, judged entry) error {
	judged.Settled = true
	if judged.Permit == "" {
		judged.Reply = hookwire.Reply{} // a refusal is never repeated, and may quote arguments
	}
	return ledger.Finish(ctx, b.store, []string{b.key}, func(tx *store.Tx) error {
		entries, err := b.read(tx)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(entries, func(e entry) bool { return e.ID == judged.ID })
		if i < 0 {
			return b.write(tx, append(entries, judged))
		}
		entries[i] = judged
		return b.write(tx, entries)
	})
}

// takePermit returns the permit of the oldest call that awaits this ending, or "".
// Where hooks with different policies share a store, each gets its own.
func (b book) takePermit(ctx context.Context, grounds canon.Digest) (permit string, err error) {
	awaits := func(e entry) bool { return e.Permit != "" && slices.Contains(e.Awaited, b.dialect) }
	err = ledger.Update(ctx, b.store, []string{b.key}, func(tx *store.Tx) error {
		entries, err := b.read(tx)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(entries, func(e entry) bool { return awaits(e) && e.Grounds == grounds })
		if i < 0 {
			i = slices.IndexFunc(entries, awaits)
		}
		if i < 0 {
			return nil
		}
		permit = entries[i].Permit
		entries[i].Awaited = slices.DeleteFunc(entries[i].Awaited, func(d hookwire.Dialect) bool { return d == b.dialect })
		return b.write(tx, entries)
	})
	return permit, err
}

// read returns the entries that still matter, the oldest first.
func (b book) read(tx *store.Tx) ([]entry, error) {
	stored, found := tx.Get(b.key)
	if !found {
		return nil, nil
	}
	var entries []entry
	if json.Unmarshal(stored.Value, &entries) != nil {
		return nil, fmt.Errorf("the record %s in the store is damaged", b.key)
	}
	return slices.DeleteFunc(entries, func(e entry) bool { return tx.Now().Sub(e.At) >= e.lifetime() }), nil
}

func (e *entry) lifetime() time.Duration {
	if e.isOpen() {
		return keepOpen
	}
	return repeatWindow
}

func (b book) write(tx *store.Tx, entries []entry) error {
	entries = entries[max(len(entries)-maxEntries, 0):]
	value, err := json.Marshal(entries)
	if err != nil {
		return err
	}
	lifetime := repeatWindow
	for _, e := range entries {
		lifetime = max(lifetime, e.lifetime())
	}
	tx.Put(b.key, value, lifetime)
	return nil
}
