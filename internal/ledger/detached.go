package ledger

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

const (
	// keepDetached is how long a detached permit waits for its ending.
	keepDetached = 7 * 24 * time.Hour
	// keepEnded is how long a second ending is told from one of an unknown permit.
	keepEnded = 24 * time.Hour
)

var (
	// ErrUnknownPermit means that no detached permit has the id.
	ErrUnknownPermit = errors.New("toolgate: the permit is unknown, or has expired")
	// ErrEnded means that a permit has ended already.
	ErrEnded = errors.New("toolgate: the permit has already ended")
	// ErrUnfinished is for a tool of this module to return when it has only put a
	// question, and the call will come again. Such a call gets no ending.
	ErrUnfinished = errors.New("the call has not ended")
	// ErrNeverStarted is for a tool of this module to return when the call failed
	// before it could have any effect. It ends as failed, and spends nothing.
	ErrNeverStarted = errors.New("the tool never started")
)

// An OpenCall is an admitted call that has not ended, with all that its ending needs.
type OpenCall struct {
	// Args are the bytes that were judged.
	Args []byte `json:"args"`
	// Receipt is what the call has taken.
	Receipt Receipt `json:"receipt"`
	// Rules apply to its result, which comes in this Form. Shadow says that they
	// only tell the log what they would do.
	Rules  *results.Rules `json:"rules,omitzero"`
	Form   results.Form   `json:"form,omitempty"`
	Shadow bool           `json:"shadow,omitzero"`
	// LogID and Number say where its decision was recorded, if it was.
	LogID  string `json:"log_id,omitempty"`
	Number int64  `json:"number,omitzero"`
	// EventID is that of its trace.
	EventID string `json:"event_id"`
}

// A detachedCall is an OpenCall as it is stored. Once it has ended, Call is nil.
type detachedCall struct {
	Call *OpenCall `json:"call,omitzero"`
}

func permitKey(id string) string { return statekey.Permit + statekey.Part(id) }

// Detach stores a call, and returns an id that cannot be guessed.
func (l Ledger) Detach(ctx context.Context, call OpenCall) (id string, err error) {
	value, err := json.Marshal(detachedCall{Call: &call})
	if err != nil {
		return "", err
	}
	id = rand.Text()
	key := permitKey(id)
	err = l.Store.Update(ctx, []string{key}, func(tx *store.Tx) error {
		tx.Put(key, value, keepDetached)
		return nil
	})
	if err != nil {
		return "", err
	}
	return id, nil
}

// Resume returns a detached call that has not ended.
func (l Ledger) Resume(ctx context.Context, id string) (OpenCall, error) {
	entry, found, err := l.Store.Get(ctx, permitKey(id))
	if err != nil {
		return OpenCall{}, err
	}
	return decodeDetached(entry, found)
}

func decodeDetached(entry store.Entry, found bool) (OpenCall, error) {
	if !found {
		return OpenCall{}, ErrUnknownPermit
	}
	var stored detachedCall
	if json.Unmarshal(entry.Value, &stored) != nil {
		return OpenCall{}, fmt.Errorf("the permit %s in the store is damaged", entry.Key)
	}
	if stored.Call == nil {
		return OpenCall{}, ErrEnded
	}
	return *stored.Call, nil
}

// EndDetached is [Ledger.End] for a detached call. Of all who try, one succeeds.
func (l Ledger) EndDetached(ctx context.Context, id string, r Receipt, ending session.Ending) error {
	key := permitKey(id)
	keys := append(r.keys(ending), key)
	return Finish(ctx, l.Store, keys, func(tx *store.Tx) error {
		if _, err := decodeDetached(tx.Get(key)); err != nil {
			return err
		}
		tx.Put(key, []byte("{}"), keepEnded)
		return r.settle(tx, ending)
	})
}
