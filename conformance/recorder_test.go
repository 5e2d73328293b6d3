package conformance

import (
	"context"
	"iter"
	"strings"
	"sync"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// folderPlace returns an empty folder, whose recorders wrap makes from its logs.
func folderPlace(t *testing.T, wrap func(*session.Log) evidence.Recorder) RecorderPlace {
	dir := t.TempDir()
	return RecorderPlace{
		Open: func(context.Context) (evidence.Recorder, error) {
			log, err := session.OpenLog(dir, session.LogOptions{NoSync: true})
			return wrap(log), err
		},
		Calls: func(context.Context) iter.Seq2[*session.Call, error] {
			return evidence.RecordedCalls(dir, pack.Options{})
		},
		Policy: evidence.FolderLog(dir).Policy,
	}
}

func TestTheFolderIsARecorder(t *testing.T) {
	Recorder(t, func(t *testing.T) RecorderPlace {
		return folderPlace(t, func(log *session.Log) evidence.Recorder { return log })
	})
}

// A flawedRecorder is a log with the flaw that is named after the check that must find it.
type flawedRecorder struct {
	*session.Log
	flaw string
	seen sync.Map
}

func (f *flawedRecorder) RecordCall(ctx context.Context, c *session.Call) (int64, error) {
	_, repeated := f.seen.LoadOrStore(c.Trace.EventID, true)
	switch {
	case f.flaw == "on record before the tool", f.flaw == "equal decisions" && repeated:
		return 1, nil
	case f.flaw == "whole records":
		c.Identity = strings.ToLower(c.Identity)
	}
	number, err := f.Log.RecordCall(ctx, c)
	switch f.flaw {
	case "racing replicas":
		return (number + 1) / 2, err
	case "bad records":
		return number, nil
	}
	return number, err
}

func (f *flawedRecorder) RecordResult(ctx context.Context, r session.Result) error {
	if f.flaw == "endings" {
		r.LogID = f.ID()
	}
	return f.Log.RecordResult(ctx, r)
}

func (f *flawedRecorder) RecordPolicy(ctx context.Context, digest canon.Digest, text []byte) error {
	if f.flaw == "policies" {
		return nil
	}
	return f.Log.RecordPolicy(ctx, digest, text)
}

func TestEachRecorderCheckFindsItsFlaw(t *testing.T) {
	for _, check := range recorderChecks() {
		place := folderPlace(t, func(log *session.Log) evidence.Recorder { return &flawedRecorder{Log: log, flaw: check.name} })
		if check.faults(t.Context(), place) == nil {
			t.Errorf("%s: no fault was found", check.name)
		}
	}
}
