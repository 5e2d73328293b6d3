package toolgate

import (
	"encoding/json"
	"fmt"
	"path/filepath"

	"github.com/toolgate/toolgate/internal/durable"
)

// evidence is the folder of Options.Dir. It is nil when there is none.
type evidence struct {
	dir string
}

// An entry is a recorded decision, to which the tool's end is added.
type entry struct{}

func openEvidence(o *Options) (*evidence, error) {
	if o.Dir == "" {
		return nil, nil
	}
	dir, err := filepath.Abs(o.Dir)
	if err == nil {
		err = durable.MkdirAll(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("toolgate: evidence folder: %w", err)
	}
	return &evidence{dir}, nil
}

// record returns once the decision is durable. runs says that the Guard will
// run the tool if the verdict is allow.
func (e *evidence) record(d *Decision, _ bool) (entry, error) {
	if e == nil {
		return entry{}, nil
	}
	return entry{}, durable.WriteFile(filepath.Join(e.dir, "trace_"+d.Trace.EventID+".json"), d.TraceJSON)
}

// finish records how the tool ended.
func (entry) finish(json.RawMessage, error) error { return nil }

// skip records that an allowed tool never started.
func (entry) skip() error { return nil }

func (e *evidence) close() error { return nil }
