//go:build unix

package witnesspeer

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/transparency-dev/formats/log"
	formatsnote "github.com/transparency-dev/formats/note"
	"github.com/transparency-dev/formats/proof"
	formatswitness "github.com/transparency-dev/formats/witness"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/evidence/witness"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

const origin = "example.com/agents"

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// tool returns one of the module's tools, which the go command builds once and caches.
func tool(name string) string {
	return strings.TrimSpace(string(must(exec.Command("go", "tool", "-n", name).Output())))
}

// startAgent serves a new key at a socket, which is how litewitness signs.
func startAgent(t *testing.T, socket string) (fingerprint string) {
	key := sign.GenerateKey()
	keys := agent.NewKeyring()
	check(keys.Add(agent.AddedKey{PrivateKey: key}))
	listener := must(net.Listen("unix", socket))
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() { _ = agent.ServeAgent(keys, conn) }()
		}
	}()
	return ssh.FingerprintSHA256(must(ssh.NewPublicKey(key.Public())))
}

// startWitness runs litewitness for one log, and returns its vkey and its URL.
func startWitness(t *testing.T, logKey string) (vkey, url string) {
	dir := t.TempDir()
	db, socket := filepath.Join(dir, "w.db"), filepath.Join(dir, "s")
	control := tool("witnessctl")
	must(exec.Command(control, "add-log", "-db", db, "-origin", origin).Output())
	must(exec.Command(control, "add-key", "-db", db, "-origin", origin, "-key", logKey).Output())

	program := tool("litewitness")
	free := must(net.Listen("tcp", "127.0.0.1:0"))
	address := free.Addr().String()
	check(free.Close())
	server := exec.Command(program, "-db", db, "-name", "witness.example/w1", "-ssh-agent", socket, "-key", startAgent(t, socket), "-listen", address)
	lines := bufio.NewScanner(must(server.StderrPipe()))
	check(server.Start())
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	for vkey == "" && lines.Scan() {
		if found := regexp.MustCompile(`vkey="?([^" ]+)`).FindStringSubmatch(lines.Text()); found != nil {
			vkey = found[1]
		}
	}
	for deadline := time.Now().Add(time.Minute); vkey != "" && time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if conn, err := net.Dial("tcp", address); err == nil {
			check(conn.Close())
			return vkey, "http://" + address
		}
	}
	t.Fatalf("litewitness did not start: %s", lines.Text())
	return "", ""
}

// record makes calls in a folder, and returns the id of the last.
func record(t *testing.T, dir string, opts evidence.CheckpointOptions, calls int) string {
	guard := must(toolgate.New(must(gate.ParsePolicy([]byte("default_verdict: allow"))), toolgate.Options{Signer: opts.Signer, Dir: dir}))
	defer guard.Close()
	echo := func(_ context.Context, args json.RawMessage) (json.RawMessage, error) { return args, nil }
	for range calls {
		must(guard.Do(t.Context(), toolgate.Call{Tool: "echo", Args: json.RawMessage(`{}`)}, echo))
	}
	for newest, err := range (evidence.Files{Path: dir}).Search(t.Context(), evidence.Query{}) {
		return must(newest, err).ID
	}
	return ""
}

func TestLitewitness(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	opts := evidence.CheckpointOptions{Signer: sign.GenerateKey(), Origin: origin, Witnesses: witness.Client{}}
	record(t, dir, opts, 0)
	tree := evidence.FolderTree(dir)
	logKey := must(tree.Checkpoint(ctx, opts)).VKey
	witnessKey, url := startWitness(t, logKey)
	policy := fmt.Sprintf("log %s\nwitness w1 %s %s\nquorum w1\n", logKey, witnessKey, url)
	opts.Trust = must(evidence.ParseTrust([]byte(policy)))

	t.Run("it cosigns a log that grows", func(t *testing.T) {
		for _, calls := range []int{0, 1, 0, 4} {
			record(t, dir, opts, calls)
			c := must(tree.Checkpoint(ctx, opts))
			if len(c.Witnesses) != 1 || c.Witnesses[0].Name != "witness.example/w1" || time.Since(c.Witnesses[0].At).Abs() > time.Hour {
				t.Fatalf("%+v", c)
			}
		}
	})
	t.Run("it cosigns a seal", func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "seal.zip")
		must(evidence.SealDir(ctx, dir, path, opts.Signer, evidence.SealOptions{Checkpoint: opts}))
		check(opts.Trust.VerifySeal(must(evidence.VerifySeal(ctx, path, pack.Options{Keys: opts.Trust.Keys()}))))
	})
	t.Run("others accept the proofs", func(t *testing.T) {
		id := record(t, dir, opts, 1)
		checkAsOthersDo(t, must(tree.Prove(ctx, id, opts)), policy, witnessKey)
		checkAsOthersDo(t, must(tree.ProveEnding(ctx, id, opts)), policy, witnessKey)
	})
	t.Run("it refuses a log that was rewritten with the same key", func(t *testing.T) {
		size := must(tree.Checkpoint(ctx, opts)).Size
		rewritten := t.TempDir()
		for _, step := range []struct {
			calls int
			want  error
		}{{int(size)/2 - 1, evidence.ErrLostHistory}, {1, evidence.ErrForked}, {1, evidence.ErrForked}} {
			record(t, rewritten, opts, step.calls)
			if c, err := evidence.FolderTree(rewritten).Checkpoint(ctx, opts); !errors.Is(err, step.want) || len(c.Witnesses) > 0 {
				t.Errorf("%+v: got %v, want %v", c, err, step.want)
			}
		}
		record(t, dir, opts, 1)
		must(tree.Checkpoint(ctx, opts)) // the true log goes on
	})
	t.Run("it does not know another log", func(t *testing.T) {
		other := opts
		other.Origin = "example.com/other"
		other.Warn = func(error) {}
		otherDir := t.TempDir()
		record(t, otherDir, other, 1)
		_, err := evidence.FolderTree(otherDir).Checkpoint(ctx, other)
		if !errors.Is(err, evidence.ErrNoQuorum) || !strings.Contains(err.Error(), "register the origin") {
			t.Error(err)
		}
	})
}

// checkAsOthersDo verifies a proof's file with none of our code.
func checkAsOthersDo(t *testing.T, ours *evidence.Proof, policy, witnessKey string) {
	var theirs proof.TLogProof
	check(theirs.Unmarshal(ours.File))
	if string(theirs.Marshal()) != string(ours.File) {
		t.Errorf("they would write it as\n%s", theirs.Marshal())
	}
	logKey := must(note.NewVerifier(ours.Checkpoint.VKey))
	head, _, signed, err := log.ParseCheckpoint(theirs.Checkpoint, origin, logKey, must(formatsnote.NewVerifierForCosignatureV1(witnessKey)))
	check(err)
	if len(signed.Sigs) != 2 || !must(formatsnote.CoSigV1Timestamp(signed.Sigs[1])).Equal(ours.Checkpoint.Witnesses[0].At) {
		t.Errorf("they find the signatures %v", signed.Sigs)
	}
	if !must(formatswitness.ParsePolicy([]byte(policy))).Satisfied(theirs.Checkpoint) {
		t.Error("the quorum is not met")
	}
	var path tlog.RecordProof
	for _, hash := range theirs.Hashes {
		path = append(path, hash)
	}
	check(tlog.CheckRecord(path, int64(head.Size), tlog.Hash(head.Hash), int64(theirs.Index), tlog.RecordHash(theirs.ExtraData)))
}
