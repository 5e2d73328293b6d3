package provider

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// Time is the provider "time". It reads the trigger's time, never a clock. The
// zero value is ready to use.
type Time struct {
	// RefuseLogical fails a query at a logical time.
	RefuseLogical bool
}

const (
	wallAnchor    = "trigger_time_unix_millis"
	logicalAnchor = "trigger_time_logical"
)

// Contract describes the checks now, after and before.
func (Time) Contract() scenario.Contract {
	threshold := object(`"timestamp":{"description":"A number on the trigger's clock, or an RFC 3339 time.","oneOf":[{"type":"integer"},{"type":"string"}]}`, "timestamp")
	check := func(id, description string, params json.RawMessage, result string, examples []scenario.CheckExample) scenario.Check {
		return scenario.Check{
			CheckID: id, Description: description, Determinism: scenario.TimeDependent,
			ParamsRequired: id != "now", ParamsSchema: params, ResultSchema: json.RawMessage(result), AllowedComparators: suited(result),
			AnchorTypes: []string{wallAnchor, logicalAnchor}, ContentTypes: []string{jsonType}, Examples: examples,
		}
	}
	return scenario.Contract{
		ProviderID: "time", Name: "Trigger time", Transport: scenario.TransportBuiltin,
		Description:  "Answers from the time that the trigger states.",
		ConfigSchema: object(`"allow_logical":{"type":"boolean","default":true}`),
		Checks: []scenario.Check{
			check("now", "The trigger's time, as a number.", object(""), `{"type":"integer"}`,
				example("A trigger on the wall clock.", `{}`, `1900000000000`)),
			check("after", "Whether the trigger is strictly later than the timestamp.", threshold, `{"type":"boolean"}`,
				example("A freeze has ended.", `{"timestamp":"2030-01-06T09:00:00Z"}`, `true`)),
			check("before", "Whether the trigger is strictly earlier than the timestamp.", threshold, `{"type":"boolean"}`,
				example("A deadline has passed.", `{"timestamp":1893456000000}`, `false`)),
		},
		Notes: []string{"Whoever sends the trigger chooses its time."},
	}
}

// Query answers from at.TriggerTime.
func (t Time) Query(_ context.Context, q scenario.Query, at scenario.QueryContext) (scenario.Evidence, error) {
	ms, wall := at.TriggerTime.UnixMillis()
	anchor := scenario.Anchor{Type: wallAnchor, Value: strconv.FormatInt(ms, 10)}
	if tick, logical := at.TriggerTime.Logical(); logical && !t.RefuseLogical {
		anchor = scenario.Anchor{Type: logicalAnchor, Value: strconv.FormatUint(tick, 10)}
	} else if !wall {
		return scenario.Evidence{}, errors.New("the time provider needs a unix_millis time")
	}
	evidence := scenario.Evidence{Anchor: &anchor}
	switch q.CheckID {
	case "now":
		return found(evidence, json.Number(anchor.Value), jsonType)
	case "after", "before":
		var params struct {
			Timestamp json.RawMessage `json:"timestamp"`
		}
		if err := readParams(q, &params); err != nil {
			return scenario.Evidence{}, err
		}
		order, err := compareTime(at.TriggerTime, params.Timestamp)
		if err != nil {
			return scenario.Evidence{}, err
		}
		return found(evidence, order != 0 && (order > 0) == (q.CheckID == "after"), jsonType)
	}
	return scenario.Evidence{}, noCheck(q)
}

func compareTime(now scenario.Timestamp, threshold json.RawMessage) (int, error) {
	if tick, logical := now.Logical(); logical {
		limit, err := strconv.ParseUint(string(threshold), 10, 64)
		if err != nil {
			return 0, errors.New("at a logical time, the timestamp must be an integer from 0")
		}
		return cmp.Compare(tick, limit), nil
	}
	ms, _ := now.UnixMillis()
	if limit, err := strconv.ParseInt(string(threshold), 10, 64); err == nil {
		return cmp.Compare(ms, limit), nil
	}
	var text string
	_ = json.Unmarshal(threshold, &text) // anything else is no instant
	instant, ok := document.Instant(text)
	if !ok {
		return 0, fmt.Errorf("the timestamp %.60s is neither an integer nor an RFC 3339 time", threshold)
	}
	limit := instant.UnixMilli()
	if limit < 0 && instant.Nanosecond()%1e6 != 0 {
		limit++ // toward zero
	}
	return cmp.Compare(ms, limit), nil
}
