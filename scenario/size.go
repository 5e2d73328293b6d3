package scenario

import (
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/store"
)

// maxEntryBytes is the most that one decision may log. Gates repeat evidence and
// packets repeat targets, so the size is estimated before the entry is built.
const maxEntryBytes = store.MaxValueSize

func tooMuchToLog() error {
	return refuse(pastLimit(ErrControl), "", "the stage's evidence, counted for each gate that uses it, is larger than the limit of %d bytes", maxEntryBytes)
}

// size is a lower bound on the length of the evidence as JSON.
func (e Evidence) size() (n int) {
	if e.Value != nil {
		n += len(e.Value.Data)
	}
	if e.Error != nil {
		n += len(e.Error.Code) + len(e.Error.Message) + len(e.Error.Details)
	}
	if e.Ref != nil {
		n += len(e.Ref.URI)
	}
	if e.Anchor != nil {
		n += len(e.Anchor.Type) + len(e.Anchor.Value)
	}
	return n
}

func checkGatesSize(gates []GateRecord) error {
	total := 0
	for _, gate := range gates {
		total += len(gate.TriggerID) + len(gate.StageID)
		for _, item := range gate.Evidence {
			total += item.Result.size()
		}
		if total > maxEntryBytes {
			return tooMuchToLog()
		}
	}
	return nil
}

// checkReceiptsSize refuses targets whose receipts for some stage could never be logged.
func (p *plan) checkReceiptsSize(targets []Target) error {
	const receiptBytes = 200 // beside its target
	encoded, err := document.Marshal(targets)
	if err != nil {
		return err
	}
	most := maxEntryBytes / (len(encoded) + receiptBytes*len(targets))
	for _, stage := range p.spec.Stages {
		if len(stage.EntryPackets) > most {
			return refuse(pastLimit(errStructure), "/dispatch_targets", "their receipts for the stage %.100q are larger than the limit of %d bytes", stage.StageID, maxEntryBytes)
		}
	}
	return nil
}
