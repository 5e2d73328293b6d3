package gaitgate

import (
	"bytes"
	"cmp"
	"encoding/json"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/gaitdoc"
	"github.com/toolgate/toolgate/internal/wire"
)

// Files are the files that a decision left, under Gait's names for them.
type Files struct {
	TraceID         string `json:"trace_id"`
	Trace           string `json:"trace_path"`
	ApprovalAudit   string `json:"approval_audit_path,omitempty"`
	DelegationAudit string `json:"delegation_audit_path,omitempty"`
	Credential      string `json:"credential_evidence_path,omitempty"`
}

// writeTrace stores the trace just as it was signed, and journals a stop.
func (s Settings) writeTrace(decision *toolgate.Decision, defaultPath, source string) (Files, error) {
	var text bytes.Buffer
	if err := json.Indent(&text, decision.TraceJSON(), "", "  "); err != nil {
		return Files{}, err
	}
	text.WriteByte('\n')
	path := cmp.Or(s.TraceFile, defaultPath)
	if err := durable.WriteFile(path, text.Bytes()); err != nil {
		return Files{}, err
	}
	if err := gaitdoc.JournalStop(s.KillSwitchFile, source, decision.TraceID, decision.Intent, decision.Outcome.KillSwitch); err != nil {
		return Files{}, err
	}
	return Files{TraceID: decision.TraceID, Trace: path}, nil
}

func (e Evaluation) writeFiles(decision *toolgate.Decision) (Files, error) {
	suffix := decision.TraceID + ".json"
	files, err := e.writeTrace(decision, "trace_"+suffix, "gate_eval")
	if err != nil {
		return Files{}, err
	}
	// One record that cannot be written does not cost the others.
	files.ApprovalAudit, err = writeRecord(decision.ApprovalAudit, cmp.Or(e.Approvals.AuditFile, "approval_audit_"+suffix))
	authorityErr := files.writeAuthority(decision, e.Delegations.AuditFile, e.Credential.RecordFile)
	return files, cmp.Or(err, authorityErr)
}

// writeAuthority stores the records of the delegation and of the broker's credential.
func (f *Files) writeAuthority(decision *toolgate.Decision, delegationPath, credentialPath string) error {
	suffix := decision.TraceID + ".json"
	var delegationErr, credentialErr error
	f.DelegationAudit, delegationErr = writeRecord(decision.DelegationAudit, cmp.Or(delegationPath, "delegation_audit_"+suffix))
	f.Credential, credentialErr = writeRecord(decision.Credential, cmp.Or(credentialPath, "credential_evidence_"+suffix))
	return cmp.Or(delegationErr, credentialErr)
}

// writeRecord stores a record and returns its path, or "" if there is no record.
func writeRecord[T any](record *T, path string) (string, error) {
	if record == nil {
		return "", nil
	}
	text, err := wire.Indent(record)
	if err != nil {
		return "", err
	}
	return path, durable.WriteFile(path, text)
}
