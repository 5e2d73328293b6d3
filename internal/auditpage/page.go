// Package auditpage draws evidence as one HTML page that needs no script and no
// other file.
package auditpage

import (
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
)

// These keep the page of a long log small enough for a browser. Totals and the
// chart always count every call.
const (
	maxListed      = 1000      // calls of each kind
	maxListedBytes = 640 << 10 // of markup, for the calls of each kind
	maxRows        = 100       // of a summary table
	maxPolicyBytes = 1 << 20   // of all policies' texts
)

// A Standing is how far the evidence can be trusted.
type Standing string

// The standings.
const (
	Verified  Standing = "verified"
	Unchecked Standing = "unchecked"
	Failed    Standing = "failed"
)

// A Fact is one labelled value.
type Fact struct{ Label, Value string }

// A Call is one call, however often it arrived.
type Call struct {
	ID      string
	At      time.Time
	Tool    string
	Verdict gate.Verdict
	// Status is a session.CallStatus, or a plain pack's own word.
	Status session.CallStatus
	// Notes say what a reader needs to understand the verdict and the status.
	Notes []string

	Who, Session, Server string
	// Shown holds, by pointer, the arguments that the policy keeps in the clear.
	Shown    map[string]string
	Messages []string

	ApprovedBy         []string
	DeniedBy, EditedBy string

	// Policy is the digest of the policy that judged it.
	Policy         string
	Reasons, Rules []string
}

func (c *Call) answeredByPerson() bool {
	return len(c.ApprovedBy) > 0 || c.DeniedBy != "" || c.EditedBy != ""
}

// A Page gathers what is to be shown.
type Page struct {
	Title    string
	Standing Standing
	// Finding says in a sentence or two what the standing means here.
	Finding string
	// Limits say what the check does not cover.
	Limits []string
	// Trust names the keys, the checkpoint and the witnesses.
	Trust []Fact
	// Facts describe the file.
	Facts []Fact
	// PolicyTexts has, by digest, the text of each policy that is known.
	PolicyTexts map[string]string

	summary summary
	listing listing
}

// Add counts the next call. Calls come newest first.
func (p *Page) Add(c Call) {
	p.summary.add(&c)
	p.listing.add(&c)
}
