package evidence

import (
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/sign"
)

// A Trust says which logs to believe, and which witnesses must have cosigned their
// checkpoints. Its file is a c2sp.org/tlog-policy:
//
//	log VKEY
//	witness NAME VKEY [URL]
//	group NAME all|any|K MEMBER...
//	quorum NAME|none
type Trust struct {
	policy merkle.Trust
}

// ParseTrust reads the text of a trust file.
func ParseTrust(data []byte) (*Trust, error) {
	policy, err := merkle.ParseTrust(data)
	if err != nil {
		return nil, err
	}
	return &Trust{policy: *policy}, nil
}

// LoadTrust reads a trust file.
func LoadTrust(path string) (*Trust, error) {
	return textfile.Load(path, merkle.MaxTrustBytes, ParseTrust)
}

// Keys returns the public keys of the logs, with which their seals can be verified.
func (t *Trust) Keys() sign.KeySet { return t.policy.LogKeys() }

// A Checkpoint is a log's signed word on all of its records so far.
type Checkpoint struct {
	// Origin names the log.
	Origin string `json:"origin"`
	// Size counts the records, calls and results alike.
	Size int64 `json:"size"`
	// Root is the hash of their tree, in base64.
	Root string `json:"root"`
	// Note is the checkpoint with its signatures, as c2sp.org/tlog-checkpoint has it.
	Note string `json:"checkpoint"`
	// VKey is the log's key as a trust file names it. It is empty unless the log's signature was verified.
	VKey string `json:"vkey"`
	// Witnesses are those whose cosignatures were verified against a [Trust].
	Witnesses []Cosignature `json:"witnesses"`
	// Unchecked has the names on any other cosignatures. Anybody could have written them.
	Unchecked []string `json:"unchecked,omitempty"`
}

// A Cosignature is a witness's word that a checkpoint agrees with all that it saw of the log before.
type Cosignature struct {
	// Name is that of the witness's key.
	Name string `json:"name"`
	// At is when it signed, by its own clock.
	At time.Time `json:"at"`
}

func describeCheckpoint(c merkle.Checkpoint, verified merkle.Signers) *Checkpoint {
	described := &Checkpoint{
		Origin:    c.Origin,
		Size:      c.Size,
		Root:      c.Root.String(),
		Note:      c.Note(),
		VKey:      verified.VKey,
		Witnesses: []Cosignature{},
	}
	unchecked := c.Cosigners()
	for _, witness := range verified.Witnesses {
		described.Witnesses = append(described.Witnesses, Cosignature(witness))
		unchecked = slices.DeleteFunc(unchecked, func(name string) bool { return name == witness.Name })
	}
	if len(unchecked) > 0 {
		described.Unchecked = unchecked
	}
	return described
}
