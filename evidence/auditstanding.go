package evidence

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/auditpage"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// What the auditor's page says that a check shows.
const (
	sealProven = "A trusted key signed the seal and every decision in it. No call was changed, removed, added or moved since the sealing."
	packProven = "A trusted key signed this pack, and nothing in it has changed since."
	witnessed  = "The witnesses below cosigned its checkpoint. A witness does so only if the log has merely grown since it last did."
	hashesOnly = "Its hashes hold, but anyone could have made them. "
)

// What it says that a check does not cover.
const (
	limitNoLog       = "Whether a gate judged its calls. It holds no call log."
	limitBypass      = "Calls after the sealing, what an agent did without going through the gate, and what a tool really did."
	limitClaims      = "Whether names, times and endings are true. They are as the recording program knew them."
	limitWitnessed   = "Changes to a record before a witness first cosigned a checkpoint that covers it. Witnesses see hashes, and vouch for no call."
	limitUnwitnessed = "Changes before the sealing. No witness was checked, so whoever holds the key could have rewritten the log and sealed it again."
)

func (a *AuditPage) setPackStanding(report *pack.Report) {
	a.setStanding(report, packProven, report.SignedBy)
	a.page.Limits = []string{limitNoLog}
}

func (a *AuditPage) setSealStanding(report *pack.Report, seal *Seal) {
	a.setStanding(report, sealProven, slices.Concat(report.SignedBy, seal.TraceKeys))
	a.addCheckpoint(seal.Checkpoint)
	history := limitUnwitnessed
	if seal.Checkpoint != nil && len(seal.Checkpoint.Witnesses) > 0 {
		a.page.Finding += " " + witnessed
		history = limitWitnessed
	}
	a.page.Limits = []string{history, limitBypass, limitClaims}
}

func (a *AuditPage) addCheckpoint(c *Checkpoint) {
	if c == nil {
		a.trustFact("Witnesses", "None. The seal carries no checkpoint.")
		return
	}
	a.trustFact("Log", c.Origin)
	a.trustFact("Checkpoint", fmt.Sprintf("%s decisions and endings, with the root %s", auditpage.Count(c.Size), c.Root))
	for _, witness := range c.Witnesses {
		a.trustFact("Witness", fmt.Sprintf("%s, which cosigned at %s UTC", witness.Name, witness.At.UTC().Format(time.DateTime)))
	}
	if len(c.Unchecked) > 0 {
		a.trustFact("Not checked", "No trust file vouched for these cosignatures, so anybody could have written them: "+strings.Join(c.Unchecked, ", "))
	}
	if len(c.Witnesses)+len(c.Unchecked) == 0 {
		a.trustFact("Witnesses", "None.")
	}
}

// setStanding says how far a pack whose hashes hold can be trusted.
func (a *AuditPage) setStanding(report *pack.Report, proven string, signers []sign.KeyID) {
	switch report.SignatureStatus {
	case runpack.SignatureVerified:
		a.page.Standing = auditpage.Verified
		a.page.Finding = proven
		for _, key := range tidy.Set(signers) {
			a.trustFact("Key", string(key))
		}
	case runpack.SignatureMissing:
		a.page.Standing = auditpage.Unchecked
		a.page.Finding = hashesOnly + "It is not signed."
	default:
		a.page.Standing = auditpage.Unchecked
		a.page.Finding = hashesOnly + "It has a signature, and no key was given to check that with."
	}
}

func (a *AuditPage) trustFact(label, value string) {
	a.page.Trust = append(a.page.Trust, auditpage.Fact{Label: label, Value: value})
}
