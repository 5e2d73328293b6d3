package contextspec_test

import (
	"os"
	"testing"

	"github.com/toolgate/toolgate/contextspec"
)

// The samples were written by the first release, and are never written again.
func TestVersion1Samples(t *testing.T) {
	e, err := contextspec.Load("testdata/v1/envelope.json")
	if err != nil {
		t.Fatal(err)
	}
	if e.ContextSetDigest != "ce1ec05d332b5e9c9b34c1a452f697e1312b6354c6bb242acfaa1c3e7a5f2c6e" || e.ContextSetID != "ticket-42" || e.EvidenceMode != contextspec.Required {
		t.Errorf("%+v", e)
	}
	data, err := os.ReadFile("testdata/v1/budget_report.json")
	if err != nil {
		t.Fatal(err)
	}
	if report, err := contextspec.ParseBudgetReport(data); err != nil || report.Verify(e) != nil || report.ItemsConsidered != 3 || report.DropReasons["too_old"] != 2 {
		t.Errorf("%+v, %v", report, err)
	}
}
