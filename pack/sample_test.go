package pack_test

import (
	"io"
	"slices"
	"testing"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

// The samples were written by the first release, and are never written again.
func TestVersion1Samples(t *testing.T) {
	_, public := testkit.Key(1)
	opts := pack.Options{Keys: sign.KeySet{public}}
	run, job := must(pack.OpenFile("testdata/v1/run.zip", opts)), must(pack.OpenFile("testdata/v1/job.zip", opts))
	defer run.Close()
	defer job.Close()

	view, notes := must(run.Inspect()), must(io.ReadAll(must(run.Entry("notes.txt"))))
	calls := []pack.IntentResult{{IntentID: "1", ToolName: "refund", Status: "ok"}, {IntentID: "2", ToolName: "erase", Status: "error"}}
	if view.PackID != "29577c21d895c55bc41dceb2f48d3799ea2118b3c5b4340a88b8bea084b2b16b" || view.RunPayload.ContextPrivacyMode != "hashes" ||
		!slices.Equal(view.RunLineage.IntentResults, calls) || string(notes) != "all clear" {
		t.Errorf("%s: %+v, %+v, %q", view.PackID, view.RunPayload, view.RunLineage, notes)
	}
	view = must(job.Inspect())
	if view.PackID != "cd96697bd7f086d250559b737b3c9d3ee91e6e39fb6cd08cd2fece2e552184a8" || view.JobPayload.Status != pack.JobCompleted ||
		view.JobLineage.LastEventType != "submitted" || job.JobState.Checkpoints[0].Summary != "planned" {
		t.Errorf("%s: %+v, %+v", view.PackID, job.JobState, view.JobLineage)
	}
}
