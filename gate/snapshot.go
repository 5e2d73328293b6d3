package gate

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

const trustSnapshotSchemaID = "gait.mcp.trust_snapshot"

// A TrustSnapshot is a local list of MCP servers and how far each is trusted.
// It is immutable.
type TrustSnapshot struct {
	servers map[string]*trustEntry
}

type trustEntry struct {
	intent.Server
	Status       string    `json:"status"`
	UpdatedAt    time.Time `json:"updated_at"`
	Score        float64   `json:"score"`
	EvidencePath string    `json:"evidence_path"`
	Registry     struct {
		SignatureVerified bool `json:"signature_verified"`
		PublisherAllowed  bool `json:"publisher_allowed"`
		PinPresent        bool `json:"pin_present"`
		PinVerified       bool `json:"pin_verified"`
	} `json:"registry_verification"`
}

func serverKey(s intent.Server) string { return cmp.Or(tidy.Lower(s.ID), tidy.Lower(s.Name)) }

// ParseTrustSnapshot reads a snapshot from JSON.
func ParseTrustSnapshot(data []byte) (*TrustSnapshot, error) {
	var file struct {
		SchemaID      string       `json:"schema_id"`
		SchemaVersion string       `json:"schema_version"`
		Entries       []trustEntry `json:"entries"`
	}
	if err := canon.Unmarshal(data, &file); err != nil {
		return nil, err
	}
	if err := wire.CheckSchema(cmp.Or(file.SchemaID, trustSnapshotSchemaID), cmp.Or(file.SchemaVersion, wire.SchemaVersion), trustSnapshotSchemaID); err != nil {
		return nil, &canon.Error{Err: err}
	}
	s := &TrustSnapshot{servers: make(map[string]*trustEntry, len(file.Entries))}
	for i := range file.Entries {
		key := serverKey(file.Entries[i].Server)
		if key == "" || s.servers[key] != nil {
			return nil, &canon.Error{Pointer: fmt.Sprintf("/entries/%d", i), Err: errors.New("each entry needs a server_id or server_name of its own")}
		}
		s.servers[key] = &file.Entries[i]
	}
	return s, nil
}
