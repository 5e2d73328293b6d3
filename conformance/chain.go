package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// CheckChain checks a session's chain file: each checkpoint's index, range, link
// and digest, and its runpack, which is looked for beside the chain first. If the
// journal is there too (X.jsonl for X_chain.json), its events must be in sequence
// and its checkpoints must be the chain's. Without it, a chain that lost its end
// looks like an earlier one.
func CheckChain(path string, opts ArchiveOptions) error {
	var f findings
	text, err := os.ReadFile(path)
	if err != nil {
		f.add(RuleChain, "", "%v", err)
		return f.err("chain")
	}
	chain := f.document(filepath.Base(path), text)
	chain.header(session.ChainSchemaID)
	chain.name("session_id")
	chain.name("run_id")
	list := chain.need("checkpoints")
	if items, ok := list.value.([]any); ok && len(items) == 0 {
		list.fail(RuleChain, "is empty")
	}
	var last link
	var digests []string
	for _, n := range list.items() {
		n.header(session.CheckpointSchemaID)
		n.inSession(chain)
		last = n.checkpoint(last)
		n.checkpointRunpack(filepath.Dir(path), opts.Keys)
		digests = append(digests, last.digest)
	}
	if stem, ok := strings.CutSuffix(path, "_chain.json"); ok && !chain.absent() {
		f.journal(stem+".jsonl", chain, digests)
	}
	f.readable("", func() error {
		return errorOf(session.VerifyChain(path, session.VerifyOptions{Options: runpack.Options{Keys: opts.Keys}}))
	})
	return f.err("chain")
}

func (n node) inSession(chain node) {
	for _, name := range []string{"session_id", "run_id"} {
		n.need(name).agrees("the chain", chain.get(name).value)
	}
	n.relationship()
}

// A link is where a chain stands after a checkpoint.
type link struct {
	index, end int64
	digest     string
}

// follows returns a number, and checks that it is the one after previous.
func (n node) follows(previous int64) int64 {
	got := n.count()
	if !n.absent() && got != previous+1 {
		n.fail(RuleChain, "is %d, want %d", got, previous+1)
	}
	return got
}

func (n node) checkpoint(before link) link {
	index, start := n.need("checkpoint_index").follows(before.index), n.need("sequence_start").follows(before.end)
	end := n.need("sequence_end").count()
	if end < start {
		n.get("sequence_end").fail(RuleChain, "is %d, before the start at %d", end, start)
	}
	previous := n.get("prev_checkpoint_digest").text()
	if previous != before.digest {
		n.get("prev_checkpoint_digest").fail(RuleChain, "is %.80q, want %.80q", previous, before.digest)
	}
	digest := n.need("checkpoint_digest")
	digest.covers("that of the manifest's digest, the link, the index and the range",
		sum(fmt.Appendf(nil, "%s:%s:%d:%d:%d", n.need("manifest_digest").digest(), previous, index, start, end)))
	return link{index, end, digest.text()}
}

func (n node) checkpointRunpack(dir string, keys sign.KeySet) {
	recorded := n.name("runpack_path")
	if recorded == "" {
		return
	}
	path, found := locate(dir, recorded)
	if !found {
		n.get("runpack_path").fail(RuleChain, "there is no file %.200q, beside the chain or as recorded", recorded)
		return
	}
	data, err := os.ReadFile(path)
	if err != nil {
		n.get("runpack_path").fail(RuleChain, "%v", err)
		return
	}
	name := filepath.Base(path)
	run := n.f.runpack(name, data, keys)
	if run == nil {
		return
	}
	n.get("manifest_digest").agrees(name, run.manifest.get("manifest_digest").value)
	if events := n.get("sequence_end").count() - n.get("sequence_start").count() + 1; events != int64(run.intents) {
		n.fail(RuleChain, "covers %d events, but %s has %d intents", events, name, run.intents)
	}
}

// locate tries the recorded path below dir with ever fewer leading folders, so
// that a copy of a session is judged and not the original.
func locate(dir, recorded string) (string, bool) {
	isFile := func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && info.Mode().IsRegular()
	}
	for rest, more := strings.ReplaceAll(recorded, `\`, "/"), true; more; _, rest, more = strings.Cut(rest, "/") {
		if path := filepath.Join(dir, rest); isFile(path) {
			return path, true
		}
	}
	return recorded, isFile(recorded)
}

func (f *findings) journal(path string, chain node, digests []string) {
	name := filepath.Base(path)
	text, err := os.ReadFile(path)
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			f.add(RuleChain, name, "%v", err)
		}
		return
	}
	var own []string
	var sequence int64
	number, started := 0, false
	for line := range bytes.Lines(text) {
		number++
		torn := !bytes.HasSuffix(line, []byte("\n")) && errorOf(decode(line)) != nil // as a crash leaves it
		if torn || len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		record := f.document(fmt.Sprintf("%s:%d", name, number), line)
		kind := record.need("record_type").oneOf("header", "event", "checkpoint")
		if kind == "" {
			continue
		}
		if (kind == "header") == started {
			record.fail(RuleChain, "a journal has one header, as its first line")
		}
		n := record.need(kind)
		n.inSession(chain)
		switch started = true; kind {
		case "header":
			n.header(session.JournalSchemaID)
		case "event":
			n.header(session.EventSchemaID)
			sequence = n.need("sequence").follows(sequence)
		case "checkpoint": // its events are gone once the journal is compacted
			sequence, own = max(sequence, n.need("sequence_end").count()), append(own, n.need("checkpoint_digest").text())
		}
	}
	if d := difference(own, digests); d != "" {
		chain.get("checkpoints").fail(RuleChain, "are not those of %s %s", name, d)
	}
}
