package gaitgate

import (
	"cmp"
	"context"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An Evaluation is an intent's file, and all that it is judged with.
type Evaluation struct {
	Settings
	IntentFile    string
	CorrelationID string
	Time          *time.Time // in place of the clock
	Simulate      bool
	InventoryFile string

	Approvals, Delegations Tokens
	ApprovalRef            string // a label for the trace
	Scripts                Scripts
	Credential             Credential
}

// Evaluate judges an intent, and writes the trace and the audit records.
func Evaluate(ctx context.Context, e Evaluation) (Result, error) {
	s, err := e.load()
	if err != nil {
		return Result{}, err
	}
	request, err := intent.Load(e.IntentFile)
	if err != nil {
		return Result{}, err
	}
	s.call = append(s.call, e.callOptions()...)

	strict := isStrict(s.profile, request.Context.RiskClass)
	if err := s.useKillSwitch(ctx, e.KillSwitchFile, e.now(), strict); err != nil {
		return Result{}, err
	}
	if err := s.useInventory(e.InventoryFile, strict); err != nil {
		return Result{}, err
	}
	if err := s.useBroker(e.Credential); err != nil {
		return Result{}, err
	}
	if err := s.useTokenKeys(e.Approvals, e.Delegations); err != nil {
		return Result{}, err
	}
	if err := s.useScripts(e.Scripts, strict); err != nil {
		return Result{}, err
	}
	approvals, badApproval := e.Approvals.read()
	delegations, badDelegation := e.Delegations.read()
	s.call = append(s.call, toolgate.WithApprovals(approvals...), toolgate.WithDelegations(delegations...))

	result, err := s.decide(ctx, request, e.IntentFile)
	if err != nil {
		// The Guard only knows that a token was empty; the file's error says why.
		return Result{}, cmp.Or(badApproval, badDelegation, err)
	}
	result.Files, err = e.writeFiles(result.Decision)
	return result, err
}

func (e Evaluation) now() time.Time {
	if e.Time != nil {
		return *e.Time
	}
	return time.Now()
}

func (e Evaluation) callOptions() []toolgate.CallOption {
	options := []toolgate.CallOption{
		toolgate.WithCorrelationID(e.CorrelationID),
		toolgate.WithApprovalRef(tidy.Trim(e.ApprovalRef)),
		toolgate.WithCredential(e.Credential.Ref, e.Credential.Scopes...),
	}
	if e.Simulate {
		options = append(options, toolgate.WithSimulation())
	}
	if e.Time != nil {
		options = append(options, toolgate.WithTime(*e.Time))
	}
	return options
}

func (s *setup) useInventory(path string, strict bool) error {
	if path == "" {
		return nil
	}
	inventory, err := gate.LoadInventory(path)
	// An empty inventory still outranks what the intent claims.
	s.options.Inventory = cmp.Or(inventory, gate.NewInventory(""))
	if err != nil {
		return s.goOnWithout("wrkr-inventory", err, strict)
	}
	return nil
}
