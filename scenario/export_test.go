package scenario

import "encoding/json"

const (
	MaxEvidenceBytes = maxEvidenceBytes
	MaxPayloadBytes  = maxPayloadBytes
)

type (
	FileHash       = fileHash
	AnchorPolicy   = anchorPolicy
	ProviderAnchor = providerAnchor
)

func (m *Manifest) Fields() *manifest { return &m.fields }

func (c Comparator) Compare(evidence Evidence, expected json.RawMessage) Truth {
	return c.compare(evidence, expected, asWritten)
}

func (g Gate) Evaluate(statuses map[string]Truth) GateEvaluation { return g.evaluate(statuses) }
