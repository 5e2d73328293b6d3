package schematest_test

import (
	"testing"

	"github.com/toolgate/toolgate/internal/testkit/schematest"
)

func TestUpstream(t *testing.T) {
	schematest.Upstream(t, "common/relationship_envelope", []byte(`{"parent_record_id":"a"}`))
	probe := &recorder{TB: t}
	if schematest.Upstream(probe, "common/relationship_envelope", []byte(`{"parent_record_id":1}`)); !probe.failed {
		t.Error("an invalid document passed")
	}
}

type recorder struct {
	testing.TB
	failed bool
}

func (r *recorder) Errorf(string, ...any) { r.failed = true }
