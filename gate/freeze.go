package gate

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A FreezeStatus says whether a freeze is in force.
type FreezeStatus string

// The states of a freeze. An invalid one blocks, whatever its effect.
const (
	FreezeInactive FreezeStatus = "inactive"
	FreezeActive   FreezeStatus = "active"
	FreezeInvalid  FreezeStatus = "invalid"
)

// A FreezeDecision is what a rule's freeze window said of a call.
type FreezeDecision struct {
	// Status says whether the freeze is in force.
	Status FreezeStatus `json:"status"`
	// Effect is the verdict while it is.
	Effect Verdict `json:"effect,omitempty"`
	// Timezone is the IANA zone of the windows.
	Timezone string `json:"timezone,omitempty"`
	// EvaluatedAt is the time that was tested.
	EvaluatedAt time.Time `json:"evaluated_at"`
	// WindowName names the window that is active or invalid.
	WindowName string `json:"window_name,omitempty"`
	// WindowStart is when the active window began.
	WindowStart time.Time `json:"window_start"`
	// WindowEnd is when the active window ends.
	WindowEnd time.Time `json:"window_end"`
	// Reason is the policy's explanation, or what is invalid.
	Reason string `json:"reason,omitempty"`
	// ReasonCode is set unless the freeze is inactive.
	ReasonCode Reason `json:"reason_code,omitempty"`
}

// worse picks the decision to report, and the first of two that are as bad.
func (d *FreezeDecision) worse(other *FreezeDecision) *FreezeDecision {
	if d == nil || other == nil {
		return cmp.Or(d, other)
	}
	rank := map[FreezeStatus]int{FreezeActive: 1, FreezeInvalid: 2}
	order := cmp.Or(
		cmp.Compare(rank[other.Status], rank[d.Status]),
		cmp.Compare(other.Effect.rank(), d.Effect.rank()),
		cmp.Compare(d.WindowName, other.WindowName),
	)
	if order > 0 {
		return other
	}
	return d
}

// A freezeConstraint refuses calls during set times.
type freezeConstraint struct {
	// Enabled is implied by any other key.
	Enabled bool `yaml:"enabled,omitempty"`
	// Timezone is the IANA zone of the windows, such as Europe/Berlin.
	Timezone string `yaml:"timezone,omitempty"`
	// Effect is the verdict during a window: block unless given, or require_approval.
	Effect Verdict `yaml:"effect,omitempty"`
	// Reason explains the freeze to people.
	Reason string `yaml:"reason,omitempty"`
	// Environments limits the freeze to these, and to calls that name none.
	Environments []string `yaml:"environments,omitempty"`
	// RiskClasses limits the freeze to these.
	RiskClasses []intent.RiskClass `yaml:"risk_classes,omitempty"`
	// Windows are the times of the freeze.
	Windows []freezeWindow `yaml:"windows,omitempty"`

	badZone bool
}

type freezeWindow struct {
	// Name is window-1, window-2 and so on unless given.
	Name string `yaml:"name,omitempty"`
	// Start is the first instant, as YYYY-MM-DDThh:mm:ss in the zone.
	Start string `yaml:"start"`
	// End is the instant after the last, written the same way.
	End string `yaml:"end"`

	start, end time.Time
	valid      bool
}

// zones spares a policy with many freezes from reading one zone file many times.
var zones sync.Map // name → *time.Location

func loadZone(name string) (*time.Location, error) {
	if zone, ok := zones.Load(name); ok {
		return zone.(*time.Location), nil
	}
	zone, err := time.LoadLocation(name)
	if err == nil {
		zones.Store(name, zone)
	}
	return zone, err
}

// compile leaves a bad zone or time to block calls, as Gait does, so that the
// two load the same policies.
func (f *freezeConstraint) compile() (on bool, err error) {
	f.Timezone = tidy.Trim(f.Timezone)
	f.Reason = tidy.Trim(f.Reason)
	f.Effect = tidy.Lower(f.Effect)
	f.Environments = tidy.LowerSet(f.Environments)
	f.RiskClasses = tidy.LowerSet(f.RiskClasses)
	f.Enabled = f.Enabled || f.Timezone != "" || f.Reason != "" || f.Effect != "" || f.Environments != nil || f.RiskClasses != nil || len(f.Windows) > 0
	if !f.Enabled {
		return false, nil
	}
	if err := cmp.Or(requiredText("timezone", &f.Timezone), refusal("effect", &f.Effect, Block)); err != nil {
		return true, err
	}
	if len(f.Windows) == 0 {
		return true, at("windows", errors.New("at least one window is required"))
	}
	zone, err := loadZone(f.Timezone)
	f.badZone = err != nil
	if f.badZone {
		zone = time.UTC
	}
	for i := range f.Windows {
		w := &f.Windows[i]
		if err := cmp.Or(requiredText("start", &w.Start), requiredText("end", &w.End)); err != nil {
			return true, at("windows", yamldoc.AtIndex(i, err))
		}
		const layout = "2006-01-02T15:04:05"
		start, startErr := time.ParseInLocation(layout, w.Start, zone)
		end, endErr := time.ParseInLocation(layout, w.End, zone)
		w.Name = cmp.Or(tidy.Trim(w.Name), "window-"+strconv.Itoa(i+1))
		w.start = start.UTC()
		w.end = end.UTC()
		w.valid = startErr == nil && endErr == nil && end.After(start)
	}
	return true, nil
}

func (f *freezeConstraint) judge(c *call, result *ruling) {
	if f == nil {
		return
	}
	d := &FreezeDecision{Status: FreezeInactive, Effect: f.Effect, Timezone: f.Timezone, EvaluatedAt: c.facts.Now.UTC()}
	result.freeze = d
	if !f.covers(c) {
		return
	}
	f.decide(d)
	switch d.Status {
	case FreezeActive:
		result.add(f.Effect, breach(CheckFreeze, d.ReasonCode, d.Reason))
	case FreezeInvalid:
		result.add(Block, breach(CheckFreeze, d.ReasonCode, d.Reason))
	}
}

// covers reports whether the freeze is meant for a call. The second reading
// takes a call that names no environment to be in any.
func (f *freezeConstraint) covers(c *call) bool {
	if lacks(f.RiskClasses, c.context.RiskClass) {
		return false
	}
	environment := tidy.Lower(c.context.Environment)
	listed := !lacks(f.Environments, environment)
	return c.either(listed, listed || environment == "")
}

func (f *freezeConstraint) decide(d *FreezeDecision) {
	now := d.EvaluatedAt
	if f.badZone {
		d.invalidate(ReasonFreezeWindowInvalidTimezone, fmt.Sprintf("the time zone %q is not known on this system", f.Timezone))
		return
	}
	if now.IsZero() {
		d.invalidate(ReasonFreezeWindowTimeUnknown, "the evaluation was given no time")
		return
	}
	for _, w := range f.Windows {
		if !w.valid {
			d.invalidate(ReasonFreezeWindowInvalidWindow, "start and end must read YYYY-MM-DDThh:mm:ss, with no offset, and be in order")
			d.WindowName = w.Name
			return
		}
		if now.Before(w.start) || !now.Before(w.end) {
			continue
		}
		d.Status = FreezeActive
		d.ReasonCode = ReasonFreezeWindowActiveBlock
		if f.Effect == RequireApproval {
			d.ReasonCode = ReasonFreezeWindowActiveRequireApproval
		}
		d.Reason = cmp.Or(f.Reason, w.Name)
		d.WindowName = w.Name
		d.WindowStart = w.start
		d.WindowEnd = w.end
		return
	}
}

func (d *FreezeDecision) invalidate(code Reason, why string) {
	d.Status = FreezeInvalid
	d.ReasonCode = code
	d.Reason = why
}
