package session

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
)

const (
	chainSuffix   = "_chain.json"
	maxChainBytes = 256 << 20
)

// A Chain is the checkpoints of a session. With their runpacks, it is what goes
// to an auditor.
type Chain struct {
	Header
	// Checkpoints are the journal's, in order.
	Checkpoints []Checkpoint `json:"checkpoints"`
}

// ChainPath returns the chain file that each checkpoint extends.
func (j *Journal) ChainPath() string { return chainPath(j.path) }

func chainPath(journal string) string {
	return strings.TrimSuffix(journal, filepath.Ext(journal)) + chainSuffix
}

func (p *position) chain() *Chain {
	h := p.header.Header
	h.SchemaID, h.SchemaVersion = ChainSchemaID, wire.SchemaVersion
	return &Chain{h, p.checkpoints}
}

func (c *Chain) save(path string) error {
	data, err := wire.Indent(c)
	if err != nil {
		return err
	}
	return durable.WriteFile(path, data)
}

// LoadChain reads a chain file without checking it; use [VerifyChain] before you believe it.
func LoadChain(path string) (*Chain, error) { return textfile.Load(path, maxChainBytes, parseChain) }

func parseChain(data []byte) (*Chain, error) {
	c := new(Chain)
	if err := (canon.Limits{MaxBytes: maxChainBytes}).Unmarshal(data, c); err != nil {
		return nil, err
	}
	if err := checkSchema(&c.Header, ChainSchemaID); err != nil {
		return nil, err
	}
	if tidy.Trim(c.SessionID) == "" || tidy.Trim(c.RunID) == "" || len(c.Checkpoints) == 0 {
		return nil, errors.New("a session chain has a session_id, a run_id and at least one checkpoint")
	}
	return c, nil
}

// Head returns the last checkpoint's digest, which commits to all before it.
func (c *Chain) Head() canon.Digest {
	if len(c.Checkpoints) == 0 {
		return ""
	}
	return c.Checkpoints[len(c.Checkpoints)-1].Digest
}

// DiffChains compares two chains' checkpoint digests, index by index.
func DiffChains(left, right *Chain) *runpack.Difference {
	digests := func(c *Chain) map[int]canon.Digest {
		byIndex := map[int]canon.Digest{}
		for _, cp := range c.Checkpoints {
			byIndex[cp.Index] += cp.Digest // a repeated index must not hide behind its last
		}
		return byIndex
	}
	var changes []string
	a, b := digests(left), digests(right)
	for index, digest := range a {
		if other, both := b[index]; !both {
			changes = append(changes, "left_only_checkpoint_"+strconv.Itoa(index))
		} else if other != digest {
			changes = append(changes, "checkpoint_"+strconv.Itoa(index))
		}
		delete(b, index)
	}
	for index := range b {
		changes = append(changes, "right_only_checkpoint_"+strconv.Itoa(index))
	}
	slices.Sort(changes)
	changed := changes != nil
	return &runpack.Difference{
		RunIDLeft: left.RunID, RunIDRight: right.RunID, FilesChanged: changes,
		ManifestChanged: changed, IntentsChanged: changed, ResultsChanged: changed, RefsChanged: changed,
	}
}

// places lists where a recorded runpack is looked for: beside the chain first,
// so that a copy of a session is judged by its own files and not the original's.
func places(dir, recorded string) (list []string) {
	for rest, more := strings.ReplaceAll(recorded, `\`, "/"), true; more; _, rest, more = strings.Cut(rest, "/") {
		list = append(list, filepath.Join(dir, filepath.FromSlash(rest)))
	}
	return append(list, filepath.FromSlash(recorded))
}

func locate(dir, recorded string) (string, error) {
	for _, path := range places(dir, recorded) {
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			return path, nil
		}
	}
	return "", fmt.Errorf("its runpack %q is missing", recorded)
}

// confusable reports whether looking for either of two runpacks could find the
// other. The second is about to be written.
func confusable(dir, earlier, next string) bool {
	if !strings.EqualFold(filepath.Base(earlier), filepath.Base(next)) {
		return false
	}
	found, err := locate(dir, earlier)
	if err != nil {
		found = earlier
	}
	findsFirst := func(recorded, own, other string) bool {
		list := places(dir, recorded)
		i := slices.IndexFunc(list, func(path string) bool { return samePath(path, own) || samePath(path, other) })
		return i >= 0 && samePath(list[i], other)
	}
	return filepath.ToSlash(next) == earlier || findsFirst(earlier, found, next) || findsFirst(next, next, found)
}

// samePath reports whether two paths name one file, which need not exist yet.
func samePath(a, b string) bool {
	same := func(a, b string) bool {
		x, errX := os.Stat(a)
		y, errY := os.Stat(b)
		return errX == nil && errY == nil && os.SameFile(x, y)
	}
	a, _ = filepath.Abs(a)
	b, _ = filepath.Abs(b)
	return a == b || same(a, b) || filepath.Base(a) == filepath.Base(b) && same(filepath.Dir(a), filepath.Dir(b))
}
