package merkle

import (
	"crypto/ed25519"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// A Trust says which logs to believe, and which witnesses must have seen a checkpoint.
type Trust struct {
	logs      []logKey
	witnesses []witness
	groups    []group // each after its members
	quorum    string
}

type witness struct {
	label string // its name in the trust file, which need not be its key's
	key   witnessKey
	url   *url.URL
}

type group struct {
	label   string
	needed  int
	members []string
}

// A Cosignature is a witness's word, verified, that it saw a checkpoint.
type Cosignature struct {
	Name string
	At   time.Time
}

// Signers are those whose signatures of a checkpoint have been verified.
type Signers struct {
	VKey      string
	Witnesses []Cosignature
}

// Verify checks the log's signature and the quorum.
func (t *Trust) Verify(c Checkpoint) (Signers, error) {
	vkey, err := t.verifyLog(c)
	if err != nil {
		return Signers{}, err
	}
	witnesses, err := t.VerifyWitnesses(c)
	if err != nil {
		return Signers{}, err
	}
	return Signers{VKey: vkey, Witnesses: witnesses}, nil
}

func (t *Trust) verifyLog(c Checkpoint) (vkey string, err error) {
	if len(t.logs) == 0 {
		return "", fmt.Errorf(`%w: the trust file names no log; add the line "log VKEY"`, ErrUnknownLog)
	}
	knownOrigin := false
	for _, key := range t.logs {
		signature, valid := c.signatureBy(key)
		if !valid {
			return "", fmt.Errorf("%w: the checkpoint is not what the log %s signed", ErrAltered, key.name)
		}
		if key.name != c.Origin {
			continue
		}
		knownOrigin = true
		if signature != nil {
			vkey = key.vkey
		}
	}
	if !knownOrigin {
		return "", fmt.Errorf("%w: the trust file has no log with the origin %.255q", ErrUnknownLog, c.Origin)
	}
	if vkey == "" {
		return "", fmt.Errorf("%w: the checkpoint has no signature by the trust file's key for %s", ErrUnknownLog, c.Origin)
	}
	return vkey, nil
}

// VerifyWitnesses checks the quorum alone. If that fails, it still returns those who cosigned.
func (t *Trust) VerifyWitnesses(c Checkpoint) ([]Cosignature, error) {
	var cosigned []Cosignature
	var missing []string
	satisfied := map[string]bool{noQuorum: true}
	for _, w := range t.witnesses {
		signature, valid := c.signatureBy(w.key)
		if !valid {
			return nil, fmt.Errorf("%w or altered: the witness %s did not sign this checkpoint, which bears its name", ErrForked, w.key.name)
		}
		if signature == nil {
			missing = append(missing, w.key.name)
			continue
		}
		satisfied[w.label] = true
		cosigned = append(cosigned, Cosignature{Name: w.key.name, At: cosignedAt(signature)})
	}
	for _, g := range t.groups {
		count := 0
		for _, member := range g.members {
			if satisfied[member] {
				count++
			}
		}
		satisfied[g.label] = count >= g.needed
	}
	if !satisfied[t.quorum] {
		return cosigned, fmt.Errorf("%w: the quorum %.40q is not met, so this may be a fork: there is no cosignature by %s", ErrUnwitnessed, t.quorum, strings.Join(missing, ", "))
	}
	return cosigned, nil
}

// OriginOf returns the origin of the log with that key, or "".
func (t *Trust) OriginOf(public ed25519.PublicKey) string {
	i := slices.IndexFunc(t.logs, func(key logKey) bool { return key.public.Equal(public) })
	if i < 0 {
		return ""
	}
	return t.logs[i].name
}

// LacksLog reports whether there are log lines, and none for the checkpoint's signer.
func (t *Trust) LacksLog(c Checkpoint) bool {
	_, err := t.verifyLog(c)
	return err != nil && len(t.logs) > 0
}

// LogKeys returns the public keys of the logs.
func (t *Trust) LogKeys() []ed25519.PublicKey {
	var keys []ed25519.PublicKey
	for _, key := range t.logs {
		keys = append(keys, key.public)
	}
	return keys
}

// NamesWitnesses reports whether there is a witness line.
func (t *Trust) NamesWitnesses() bool { return len(t.witnesses) > 0 }
