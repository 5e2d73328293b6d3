package runpack_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/freeform"
	"github.com/toolgate/toolgate/runpack"
)

func TestALargeIntegerIsKeptInAResultAndRefusedInArguments(t *testing.T) {
	const large = `{"ns":1773144000123456789}`
	in := runpack.Input{
		Run:         runpack.Run{Header: runpack.Header{RunID: "run_1"}},
		Intents:     []runpack.Intent{{IntentID: "1", ToolName: "stat", Args: []byte(`{}`)}},
		Results:     []runpack.Result{{IntentID: "1", Status: runpack.StatusOK, Result: []byte(large)}},
		CaptureMode: runpack.CaptureRaw,
	}
	draft, err := runpack.Record(in, runpack.RecordOptions{})
	if err != nil {
		t.Fatal(err)
	}
	var zipped bytes.Buffer
	if _, err := draft.WriteTo(&zipped); err != nil {
		t.Fatal(err)
	}
	run, err := runpack.Open(bytes.NewReader(zipped.Bytes()), int64(zipped.Len()), runpack.Options{})
	if err != nil || run.Summary.Results != 1 {
		t.Fatal(err)
	}
	for result, err := range run.Results() {
		if err != nil || string(result.Result) != large || result.ResultDigest != canon.Sum([]byte(large)) {
			t.Errorf("%+v, %v", result, err)
		}
	}
	in.Intents[0].Args = []byte(large)
	if _, err := runpack.Record(in, runpack.RecordOptions{}); !errors.Is(err, freeform.ErrRounded) {
		t.Errorf("in arguments: %v", err)
	}
}
