package evidence

import (
	"slices"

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
	hashesOnly = "Its hashes hold, but anyone could have made them. "
)

// What it says that a check does not cover.
const (
	limitNoLog       = "Whether a gate judged its calls. It holds no call log."
	limitBypass      = "What an agent did without going through the gate, and what a tool really did."
	limitClaims      = "Whether names, times and endings are true. They are as the recording program knew them."
	limitUnwitnessed = "Changes before the sealing. No witness was checked, so whoever holds the key could have rewritten the log and sealed it again."
)

func (a *AuditPage) setPackStanding(report *pack.Report) {
	a.setStanding(report, packProven, report.SignedBy)
	a.page.Limits = []string{limitNoLog}
}

func (a *AuditPage) setSealStanding(report *pack.Report, seal *Seal) {
	a.setStanding(report, sealProven, slices.Concat(report.SignedBy, seal.TraceKeys))
	a.page.Limits = []string{limitUnwitnessed, limitBypass, limitClaims}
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
