package results

// A Holder carries rules in a public struct without showing them. Package gate
// embeds it in Needs under a private name.
type Holder struct{ rules *Rules }

type holding interface{ holder() *Holder }

func (h *Holder) holder() *Holder { return h }

// Of returns the rules that a gate.Needs holds, or nil if the call has none.
func Of(needs holding) *Rules { return needs.holder().rules }

// Set gives a gate.Needs its rules.
func Set(needs holding, rules *Rules) { needs.holder().rules = rules }
