package agentrun

import (
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/canon"
)

// StallEvidence is the signals of the turn that stalled a run.
type StallEvidence struct {
	// OutputHash is the digest of its final text.
	OutputHash canon.Digest `json:"outputHash,omitempty"`
	// DiffHash is the digest of its diff.
	DiffHash canon.Digest `json:"diffHash,omitempty"`
	// VerificationFailure is the failure that it reported, or that the host found.
	VerificationFailure string `json:"verificationFailure,omitempty"`
	// Summaries are those of the node's last three turns, the oldest first.
	Summaries []string `json:"summaries"`
	// Signal is the one that repeats.
	Signal StallSignal `json:"signal"`
	// Period is after how many turns it comes round: 1 for A A A, 2 for A B A B.
	Period int `json:"period"`
}

// A StallSignal is something about a turn that may repeat.
type StallSignal string

// The signals.
const (
	SignalOutput       StallSignal = "output"
	SignalDiff         StallSignal = "diff"
	SignalVerification StallSignal = "verification"
)

const maxPeriod = 4

// A cycle watches one signal for repeats of each period.
type cycle struct {
	recent  [maxPeriod]string // the newest first
	repeats [maxPeriod]int    // turns in a row that equalled the one index+1 before
}

// observe returns the shortest period that has repeated often enough, or 0.
func (c *cycle) observe(value string, threshold int) (period int) {
	for i, earlier := range c.recent {
		if c.repeats[i]++; value == "" || value != earlier {
			c.repeats[i] = 0
		}
		// A longer cycle must have gone round twice to be one.
		if period == 0 && c.repeats[i] >= max(threshold, i+1) {
			period = i + 1
		}
	}
	copy(c.recent[1:], c.recent[:])
	c.recent[0] = value
	return period
}

type stallDetector struct {
	cycles    [3]cycle
	summaries []string
}

// observe adds a completed turn, and fills in the evidence if it is a stall.
func (d *stallDetector) observe(e *StallEvidence, summary string, threshold int) (stalled bool) {
	d.summaries = append(d.summaries[max(len(d.summaries)-2, 0):], summary)
	signals := [...]StallSignal{SignalOutput, SignalDiff, SignalVerification}
	for i, value := range [...]string{string(e.OutputHash), string(e.DiffHash), e.VerificationFailure} {
		if period := d.cycles[i].observe(value, threshold); period > 0 && !stalled {
			e.Signal, e.Period, e.Summaries, stalled = signals[i], period, slices.Clone(d.summaries), true
		}
	}
	return stalled
}

func (r *liveRun) checkStall(node ID, evidence StallEvidence, summary string) {
	if !r.worker(node).stall.observe(&evidence, summary, r.e.opts.StallThreshold) {
		return
	}
	r.pause(fmt.Sprintf("%s has stalled: its %s signal keeps repeating", r.state.Nodes[node].Label, evidence.Signal))
	r.emit(node, RunStalled{evidence}, NodePatched{Patch: NodePatch{Status: NodeBlocked, Summary: "stalled"}})
	for _, n := range r.nodes() {
		r.pauseNode(n)
	}
}
