package toolgate

import (
	"cmp"
	"encoding/json"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

// keepHistory is how long a session is remembered after its last listed tool.
const keepHistory = 30 * 24 * time.Hour

func (r *run) historyKey() string {
	c := r.claimed.Context()
	if c.SessionID != "" {
		return statekey.History + "session/" + statekey.Part(c.SessionID)
	}
	return statekey.History + "identity/" + statekey.Part(c.Identity)
}

func readHistory(e store.Entry, found bool) (history []string, err error) {
	if found && json.Unmarshal(e.Value, &history) != nil {
		return nil, fmt.Errorf("the history %s in the store is damaged", e.Key)
	}
	return history, nil
}

// loadHistory reads what the session has run, if a rule for this call asks.
func (r *run) loadHistory() error {
	if !r.policy.NeedsHistory(r.claimed) {
		return nil
	}
	e, found, err := r.g.opts.Store.Get(r.ctx, r.historyKey())
	if err == nil {
		r.facts.History, err = readHistory(e, found)
	}
	return err
}

// remember adds the call to its session's history before it can run: if it is
// allowed, or left to the host to approve.
func (r *run) remember() {
	verdict := r.d.Outcome.Verdict
	mayRun := verdict == gate.Allow || verdict == gate.RequireApproval && r.opts.leaveApproval || r.g.opts.Shadow && !r.stopped
	if _, listed := r.policy.Remember(nil, r.claimed); !listed || !mayRun || r.opts.simulate {
		return
	}
	key := r.historyKey()
	err := r.g.opts.Store.Update(r.ctx, []string{key}, func(tx *store.Tx) error {
		history, readErr := readHistory(tx.Get(key))
		history, _ = r.policy.Remember(history, r.claimed)
		value, err := json.Marshal(history)
		tx.Put(key, value, keepHistory)
		return cmp.Or(readErr, err)
	})
	if err != nil {
		r.storeFailed(gate.CheckRule, err)
	}
}
