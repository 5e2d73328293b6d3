package gate

import (
	"time"

	"github.com/toolgate/toolgate/internal/tidy"
)

// CheckUnknown is [KillSwitch.Check] for a call that cannot be read. Every stop
// that is in force counts, since any of them may be meant for it.
func (k *KillSwitch) CheckUnknown(now time.Time) *KillSwitchDecision {
	if k.isUnavailable(now) {
		return k.Check(nil, now)
	}
	d := &KillSwitchDecision{Status: KillSwitchInactive, EvaluatedAt: now.UTC()}
	for _, stop := range k.stops {
		if !stop.InForce(now) {
			continue
		}
		d.Status = KillSwitchActive
		d.ReasonCode = ReasonKillSwitchActive
		d.ReasonCodes = []Reason{ReasonKillSwitchActive}
		d.MatchedEntryIDs = append(d.MatchedEntryIDs, stop.EntryID)
	}
	d.MatchedEntryIDs = tidy.Set(d.MatchedEntryIDs)
	return d
}
