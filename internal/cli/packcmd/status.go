package packcmd

import (
	"errors"
	"strconv"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// CallStatuses returns what a seal's call log says of each call, by its intent id
// in the runpack, which itself knows only "ok" and "error". It returns nothing for
// a pack that is no seal.
func CallStatuses(path string) (map[string]session.CallStatus, error) {
	statuses := map[string]session.CallStatus{}
	for call, err := range evidence.RecordedCalls(path, pack.Options{}) {
		if errors.Is(err, evidence.ErrNotSealed) {
			break
		}
		if err != nil {
			return nil, err
		}
		statuses["call_"+strconv.FormatInt(call.Number, 10)] = call.Status()
	}
	return statuses, nil
}
