package merkle

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math/bits"
	"strings"
	"unicode/utf8"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/internal/textfile"
)

const (
	// MaxProofBytes leaves room for the longest record, in base64.
	MaxProofBytes = 96 << 20

	proofHeader    = "c2sp.org/tlog-proof@v1"
	maxProofHashes = 63
)

// A Proof shows that a leaf is in the tree of a checkpoint.
type Proof struct {
	Leaf       []byte
	Index      int64
	Hashes     tlog.RecordProof
	Checkpoint Checkpoint
}

// Marshal returns the proof's file, with the leaf as its extra data.
func (p Proof) Marshal() []byte {
	file := base64.StdEncoding.AppendEncode([]byte(proofHeader+"\nextra "), p.Leaf)
	file = fmt.Appendf(file, "\nindex %d\n", p.Index)
	file = appendHashes(file, p.Hashes)
	return append(file, "\n"+p.Checkpoint.Note()...)
}

func appendHashes(text []byte, hashes []tlog.Hash) []byte {
	for _, hash := range hashes {
		text = base64.StdEncoding.AppendEncode(text, hash[:])
		text = append(text, '\n')
	}
	return text
}

// ParseProof reads a proof's file. It takes back what an editor or a shell may
// have done to the encoding and the ends of lines: signatures cover what is left.
func ParseProof(file []byte) (Proof, error) {
	if len(file) > MaxProofBytes {
		return Proof{}, fmt.Errorf("a proof may have up to %d bytes", MaxProofBytes)
	}
	decoded, err := textfile.UTF8(file)
	if err != nil {
		return Proof{}, fmt.Errorf("%w: %w", ErrAltered, err)
	}
	text := strings.TrimLeft(trimLineEnds(withNewlines(decoded)), "\n")
	if strings.HasPrefix(proofHeader, text) {
		return Proof{}, fmt.Errorf("%w: the proof ends before its second line", ErrCut)
	}
	body, ok := strings.CutPrefix(text, proofHeader+"\n")
	if !ok {
		return Proof{}, fmt.Errorf("%w, or no proof at all: the first line is not %s", ErrAltered, proofHeader)
	}
	body, signed, ok := strings.Cut(body, "\n\n")
	if !ok {
		return Proof{}, fmt.Errorf("%w: the proof ends before its checkpoint", ErrCut)
	}
	if !strings.HasSuffix(signed, "\n") {
		return Proof{}, fmt.Errorf("%w: the proof's last line has no newline", ErrCut)
	}
	if !utf8.ValidString(signed) {
		return Proof{}, fmt.Errorf("%w: the checkpoint is not UTF-8; the file may have been saved in another encoding", ErrAltered)
	}

	p, err := parseProofBody(body)
	if err != nil {
		return Proof{}, fmt.Errorf("%w: %w", ErrAltered, err)
	}
	p.Checkpoint, err = ParseCheckpoint(strings.TrimRight(signed, "\n") + "\n")
	return p, err
}

func trimLineEnds(text string) string {
	var trimmed strings.Builder
	trimmed.Grow(len(text))
	for line := range strings.Lines(text) {
		trimmed.WriteString(strings.TrimRight(line, " \t\n"))
		if strings.HasSuffix(line, "\n") {
			trimmed.WriteByte('\n')
		}
	}
	return trimmed.String()
}

// parseProofBody reads the lines between the first and the empty one.
func parseProofBody(body string) (Proof, error) {
	const firstHashLine = 4
	lines := strings.SplitN(body, "\n", 2+maxProofHashes)
	extra, ok := strings.CutPrefix(lines[0], "extra ")
	if !ok || len(lines) < 2 {
		return Proof{}, errors.New(`lines 2 and 3 must be "extra", with the record, and "index"`)
	}
	leaf, ok := decodeBase64(extra)
	if !ok {
		return Proof{}, errors.New("line 2: the record is not base64")
	}
	digits, isIndex := strings.CutPrefix(lines[1], "index ")
	index, ok := parseCount(digits)
	if !isIndex || !ok {
		return Proof{}, errors.New(`line 3: want "index" and a number`)
	}
	p := Proof{Leaf: leaf, Index: index}
	for i, line := range lines[2:] {
		hash, ok := parseHash(line)
		if !ok {
			return Proof{}, fmt.Errorf("line %d: want a hash in base64", firstHashLine+i)
		}
		p.Hashes = append(p.Hashes, hash)
	}
	return p, nil
}

// CheckInclusion checks the way from the leaf to the checkpoint's root, and no signature.
func (p Proof) CheckInclusion() error {
	size := p.Checkpoint.Size
	if p.Index >= size {
		return fmt.Errorf("%w: a tree of %d records has no index %d", ErrAltered, size, p.Index)
	}
	if want := pathLength(p.Index, size); len(p.Hashes) < want {
		return fmt.Errorf("%w, or its index was altered: the proof has %d hashes of %d", ErrCut, len(p.Hashes), want)
	}
	if tlog.CheckRecord(p.Hashes, size, p.Checkpoint.Root, p.Index, tlog.RecordHash(p.Leaf)) != nil {
		return fmt.Errorf("%w: the record is not included in the checkpoint's tree; it, its index or a hash was changed, or comes from a fork", ErrAltered)
	}
	return nil
}

// pathLength counts the hashes of an inclusion proof: one for each level below
// where the leaf's path joins the last leaf's, and one for each left turn above.
func pathLength(index, size int64) int {
	below := bits.Len64(uint64(index ^ (size - 1)))
	return below + bits.OnesCount64(uint64(index)>>below)
}
