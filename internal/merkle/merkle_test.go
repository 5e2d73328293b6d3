package merkle

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/sign"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type flatHashes []tlog.Hash

func (f flatHashes) ReadHashes(indexes []int64) (hashes []tlog.Hash, _ error) {
	for _, index := range indexes {
		hashes = append(hashes, f[index])
	}
	return hashes, nil
}

func TestFrontierAgreesWithSumdb(t *testing.T) {
	var stored flatHashes
	for size := range int64(70) {
		frontier := must(ReadFrontier(size, stored))
		if frontier.Root() != must(tlog.TreeHash(size, stored)) {
			t.Fatalf("the root of %d leaves", size)
		}
		for index := range size {
			if got, want := pathLength(index, size), len(must(tlog.ProveRecord(size, index, stored))); got != want {
				t.Fatalf("leaf %d of %d has a path of %d, not %d", index, size, want, got)
			}
		}
		leaf := fmt.Append(nil, size)
		want := must(tlog.StoredHashes(size, leaf, stored))
		if !slices.Equal(frontier.Add(leaf), want) {
			t.Fatalf("the hashes of leaf %d", size)
		}
		stored = append(stored, want...)
	}
}

// filled puts keys in the place of LOG, A, B and C.
func filled(text string) []byte {
	_, public := testkit.Key(1)
	pairs := []string{"LOG", must(newLogKey("example.com/log", public)).vkey}
	for _, name := range []string{"A", "B", "C"} {
		pairs = append(pairs, "KEY"+name, witnesstest.New(name).VKey()+" http://"+name+".invalid")
	}
	return []byte(strings.NewReplacer(pairs...).Replace(text))
}

const nestedTrust = `# Ours, and one of theirs.
log LOG
witness a KEYA
witness b KEYB
witness c KEYC  # the spare
group theirs ANY b c
Group both all a theirs
quorum both
`

// oneLeaf returns the proof of a tree's only leaf, as those witnesses cosigned it.
func oneLeaf(names string) Proof {
	key, _ := testkit.Key(1)
	leaf := []byte("leaf")
	var reached witnesstest.Network
	for _, name := range names {
		reached = append(reached, witnesstest.New(string(name)))
	}
	signed := must(signCheckpoint("example.com/log", 1, tlog.RecordHash(leaf), key))
	cosigned, _ := must(ParseTrust(filled(nestedTrust))).Cosign(context.Background(), Submission{Checkpoint: signed, Post: reached.Post})
	return Proof{Leaf: leaf, Checkpoint: cosigned}
}

func TestQuorumOfNestedGroups(t *testing.T) {
	for saved, text := range testkit.AsSaved(filled(nestedTrust)) {
		trust := must(ParseTrust(text))
		for names, met := range map[string]bool{"": false, "A": false, "BC": false, "AB": true, "AC": true, "ABC": true} {
			signers, err := trust.Verify(oneLeaf(names).Checkpoint)
			if met && len(signers.Witnesses) != len(names) || !met && !errors.Is(err, ErrUnwitnessed) {
				t.Errorf("%s, with %q: %+v, %v", saved, names, signers, err)
			}
		}
	}
}

var badTrustFiles = map[string]string{
	"":                                           "no quorum line",
	"log LOG":                                    "no quorum line",
	"quorum none\nquorum none":                   "line 2: there is a quorum line already",
	"quorum a\nwitness a KEYA":                   `line 1: no earlier line has a witness or a group named "a"`,
	"witness a KEYA\nquorum A":                   "letter case counts",
	"witness a KEYA\nwitness b KEYA":             "line 2: an earlier line has the same public key",
	"log LOG\nlog LOG":                           "same public key",
	"witness a KEYA\nwitness a KEYB":             `has the name "a"`,
	"witness none KEYA":                          "none cannot be a name",
	"witness a KEYA\ngroup g 2 a a":              "member twice",
	"witness a KEYA\ngroup g any a\ngroup h 1 a": "member twice",
	"witness a KEYA\ngroup g 0 a":                "from 1 to 1",
	"witness a KEYA\ngroup g 2 a":                "from 1 to 1",
	"witness a KEYA\ngroup g any g":              `named "g"`,
	"witness a LOG":                              "the key has type 1",
	"log KEYA":                                   "the key has type 4",
	"log xLOG":                                   "id does not fit",
	"log c2VjcmV0":                               "not a verifier key",
	"c2VjcmV0":                                   "a line starts with",
	"witness KEYA":                               "not a verifier key",
	"witness a " + witnesstest.New("A").VKey() + " host": "URL starts with",
}

func TestBadTrustFileNamesItsFault(t *testing.T) {
	for text, words := range badTrustFiles {
		_, err := ParseTrust(filled(text))
		if message := fmt.Sprint(err); !strings.Contains(message, words) || strings.Contains(message, "c2VjcmV0") {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestWitnessThatAnswersBadlyAddsNothing(t *testing.T) {
	trust := must(ParseTrust(filled("witness a KEYA\nquorum a")))
	c := oneLeaf("").Checkpoint
	_, others, _ := strings.Cut(oneLeaf("B").Checkpoint.Note(), "\n\n")
	for _, answer := range []struct {
		status      int
		body, words string
	}{
		{200, "", "no valid cosignature"},
		{200, others, "no valid cosignature"},
		{200, "more\n\n" + others, "no valid cosignature"},
		{403, "", "register the origin"},
		{409, "many", "without its size"},
		{409, "0\n", "at another size"},
		{409, "2\n", "lost history"},
		{422, "", "forked"},
		{500, "\x1b[2J", `"\x1b[2J"`},
	} {
		post := func(context.Context, string, []byte) (int, []byte, error) {
			return answer.status, []byte(answer.body), nil
		}
		got, failures := trust.Cosign(t.Context(), Submission{Checkpoint: c, Post: post})
		if got.Note() != c.Note() || !strings.Contains(fmt.Sprint(failures), answer.words) {
			t.Errorf("%+v: %v", answer, failures)
		}
	}
}

func FuzzParseTrust(f *testing.F) {
	f.Add(filled(nestedTrust))
	for text := range badTrustFiles {
		f.Add(filled(text))
	}
	unwitnessed := oneLeaf("").Checkpoint
	f.Fuzz(func(t *testing.T, text []byte) {
		trust, err := ParseTrust(text)
		if err != nil {
			return
		}
		if _, err := trust.VerifyWitnesses(unwitnessed); (err == nil) != (trust.quorum == noQuorum) {
			t.Errorf("with no cosignature, the quorum %q gives %v", trust.quorum, err)
		}
	})
}

func FuzzParseProof(f *testing.F) {
	good := oneLeaf("AB")
	f.Add(good.Marshal())
	f.Add(Proof{Index: 1, Hashes: make(tlog.RecordProof, 3), Checkpoint: good.Checkpoint}.Marshal())
	trust := must(ParseTrust(filled(nestedTrust)))
	f.Fuzz(func(t *testing.T, file []byte) {
		proof, err := ParseProof(file)
		if err != nil {
			if !errors.Is(err, sign.ErrVerification) {
				t.Error(err)
			}
			return
		}
		if again, err := ParseProof(proof.Marshal()); err != nil || !bytes.Equal(again.Marshal(), proof.Marshal()) {
			t.Errorf("it does not read back: %v", err)
		}
		_, err = trust.Verify(proof.Checkpoint)
		if errors.Join(err, proof.CheckInclusion()) == nil && !bytes.Equal(proof.Leaf, good.Leaf) {
			t.Errorf("%q was proven", proof.Leaf)
		}
	})
}

func FuzzParseCheckpoint(f *testing.F) {
	f.Add(oneLeaf("A").Checkpoint.Note())
	f.Fuzz(func(t *testing.T, signed string) {
		c, err := ParseCheckpoint(signed)
		if err != nil {
			return
		}
		if !strings.HasPrefix(signed, fmt.Sprintf("%s\n%d\n%s\n", c.Origin, c.Size, c.Root)) {
			t.Errorf("read as %+v", c)
		}
	})
}
