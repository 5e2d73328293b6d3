// Package witnesstest is a witness of c2sp.org/tlog-witness in memory, for tests
// that need many or need them quickly. Package witnesspeer tests against a real one.
package witnesstest

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/mod/sumdb/tlog"
)

// Time is that of every cosignature, in Unix seconds.
const Time = 1767258000

// A Witness cosigns for any origin and any key, as long as an origin's tree only grows.
type Witness struct {
	// Down makes every request fail.
	Down atomic.Bool

	name string
	key  ed25519.PrivateKey

	mu   sync.Mutex
	seen map[string]tlog.Tree
}

// New returns a witness whose key depends only on its name.
func New(name string) *Witness {
	seed := sha256.Sum256([]byte(name))
	return &Witness{name: name, key: ed25519.NewKeyFromSeed(seed[:]), seen: map[string]tlog.Tree{}}
}

func (w *Witness) keyData() []byte {
	return append([]byte{0x04}, w.key[ed25519.SeedSize:]...)
}

func (w *Witness) keyID() []byte {
	sum := sha256.Sum256(append([]byte(w.name+"\n"), w.keyData()...))
	return sum[:4]
}

// VKey returns its verifier key.
func (w *Witness) VKey() string {
	return fmt.Sprintf("%s+%x+%s", w.name, w.keyID(), base64.StdEncoding.EncodeToString(w.keyData()))
}

// Line returns its line in a trust file, for a [Network].
func (w *Witness) Line() string {
	return fmt.Sprintf("witness %s %s http://%[1]s.invalid\n", w.name, w.VKey())
}

// Size returns that of the largest tree that it has cosigned for an origin.
func (w *Witness) Size(origin string) int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.seen[origin].N
}

// ServeHTTP answers add-checkpoint.
func (w *Witness) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // a part of one is refused below
	status, answer := w.answer(string(body))
	out.WriteHeader(status)
	_, _ = io.WriteString(out, answer)
}

func (w *Witness) answer(request string) (status int, body string) {
	if w.Down.Load() {
		return http.StatusServiceUnavailable, "down"
	}
	sections := strings.Split(request, "\n\n")
	if len(sections) != 3 {
		return http.StatusBadRequest, ""
	}
	head, text := strings.Split(sections[0], "\n"), strings.Split(sections[1], "\n")
	old, oldErr := strconv.ParseInt(strings.TrimPrefix(head[0], "old "), 10, 64)
	size, sizeErr := strconv.ParseInt(text[1], 10, 64)
	root, rootErr := tlog.ParseHash(text[2])
	if errors.Join(oldErr, sizeErr, rootErr) != nil || old > size {
		return http.StatusBadRequest, ""
	}
	var proof tlog.TreeProof
	for _, line := range head[1:] {
		hash, _ := tlog.ParseHash(line) // a bad one fails the proof
		proof = append(proof, hash)
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	seen := w.seen[text[0]]
	if old != seen.N {
		return http.StatusConflict, fmt.Sprintln(seen.N)
	}
	if old > 0 && tlog.CheckTree(proof, size, root, old, seen.Hash) != nil {
		return http.StatusUnprocessableEntity, ""
	}
	w.seen[text[0]] = tlog.Tree{N: size, Hash: root}
	signature := binary.BigEndian.AppendUint64(w.keyID(), Time)
	signature = append(signature, ed25519.Sign(w.key, fmt.Appendf(nil, "cosignature/v1\ntime %d\n%s\n", Time, sections[1]))...)
	return http.StatusOK, "— " + w.name + " " + base64.StdEncoding.EncodeToString(signature) + "\n"
}

// A Network hands requests to its witnesses, with no connection.
type Network []*Witness

// Post is that of an evidence.WitnessClient.
func (n Network) Post(_ context.Context, url string, body []byte) (status int, answer []byte, err error) {
	for _, w := range n {
		if url == "http://"+w.name+".invalid/add-checkpoint" {
			status, text := w.answer(string(body))
			return status, []byte(text), nil
		}
	}
	return 0, nil, fmt.Errorf("no witness is at %s", url)
}
