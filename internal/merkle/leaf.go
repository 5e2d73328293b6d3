package merkle

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// chainMemberEnd is where a line of a call log goes on after its chain.
const chainMemberEnd = len(`{"chain":"`) + 2*sha256.Size + len(`",`)

// LeafOf returns the leaf for a record's line, which has no newline: the line
// without its chain, {"calls":N,"call":{…}} or {"calls":N,"result":{…}}.
func LeafOf(line []byte) []byte {
	return append([]byte("{"), line[min(chainMemberEnd, len(line)):]...)
}

// A Key is what a leaf is found by. Stores keep it, and two leaves may share one by chance.
type Key uint64

func keyOf(kind, name string) Key {
	sum := sha256.Sum256([]byte(kind + " " + name))
	return Key(binary.BigEndian.Uint64(sum[:]))
}

// Facts are what it takes to find a record and to tell its age.
type Facts struct {
	// At is when the call was judged, or ended.
	At time.Time

	isResult bool
	callID   string
	number   int64
	eventID  string // an old result has none, and goes by its call's number
	// mayEnd says of a decision that its tool may have run.
	mayEnd bool
	// logID names the log of a result's call. Empty means the result's own.
	logID string
}

// leafFacts passes over the rest of a leaf, since every record is read once for it.
type leafFacts struct {
	Calls int64 `json:"calls"`
	Ends  int64 `json:"ends"`
	Call  *struct {
		Runs       bool   `json:"runs"`
		LeftToHost bool   `json:"left_to_host"`
		CallID     string `json:"call_id"`
		Trace      struct {
			EventID    string    `json:"event_id"`
			ObservedAt time.Time `json:"observed_at"`
		} `json:"trace"`
	} `json:"call"`
	Result *struct {
		Call    int64     `json:"call"`
		LogID   string    `json:"log_id"`
		EventID string    `json:"event_id"`
		EndedAt time.Time `json:"ended_at"`
	} `json:"result"`
}

// ErrNoLeaf is the error for a line that is no record, such as a header.
var ErrNoLeaf = errors.New("it is neither a call nor a result")

// ReadFacts reads a leaf, or the line that it comes from.
func ReadFacts(leaf []byte) (Facts, error) {
	var read leafFacts
	if err := json.Unmarshal(leaf, &read, jsontext.AllowDuplicateNames(true)); err != nil { // a verifier refuses them
		return Facts{}, err
	}
	if call := read.Call; call != nil {
		return Facts{
			At:      call.Trace.ObservedAt,
			callID:  cmp.Or(call.CallID, call.Trace.EventID),
			number:  read.Calls,
			eventID: call.Trace.EventID,
			mayEnd:  call.Runs || call.LeftToHost,
		}, nil
	}
	if result := read.Result; result != nil {
		facts := Facts{At: result.EndedAt, isResult: true, number: result.Call, eventID: result.EventID, logID: result.LogID}
		if read.Ends != 0 { // a database's numbering has found the call
			facts.number = read.Ends
			facts.logID = ""
		}
		return facts, nil
	}
	return Facts{}, ErrNoLeaf
}

// Key returns what the record is found by.
func (f Facts) Key() Key {
	switch {
	case !f.isResult:
		return keyOf("call", f.callID)
	case f.eventID != "":
		return keyOf("event", f.eventID)
	}
	return keyOf("number", strconv.FormatInt(f.number, 10))
}

// ends reports whether f is a result of that decision, by the rule of a log's readers.
func (f Facts) ends(decision Facts, logID string) bool {
	sameCall := f.number == decision.number && (f.eventID == "" || f.eventID == decision.eventID)
	sameLog := f.logID == "" || f.logID == logID
	return f.isResult && sameCall && sameLog && decision.mayEnd
}
