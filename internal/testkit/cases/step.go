package cases

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// A step is one run of the command, with what it must leave behind.
type step struct {
	Args  []string                  `json:"args"`
	Stdin string                    `json:"stdin"`
	Write map[string]jsontext.Value `json:"write"`

	Exit   exitCodes                 `json:"exit"`
	Out    jsontext.Value            `json:"out"`
	Says   []string                  `json:"says"`
	JSON   map[string]jsontext.Value `json:"json"`
	SHA256 map[string]string         `json:"sha256"`
}

// exitCodes is written as one number or as a list.
type exitCodes []int

func (codes *exitCodes) UnmarshalJSON(data []byte) error {
	if jsontext.Value(data).Kind() == '[' {
		return json.Unmarshal(data, (*[]int)(codes))
	}
	var code int
	err := json.Unmarshal(data, &code)
	*codes = exitCodes{code}
	return err
}

func (s step) play(command Command) (faults []string) {
	if err := writeFiles(s.Write); err != nil {
		return []string{err.Error()}
	}
	var stdout, stderr bytes.Buffer
	exit := command(s.Args, strings.NewReader(s.Stdin), &stdout, &stderr)
	said := stdout.String() + stderr.String()

	if !slices.Contains(s.Exit, exit) {
		faults = append(faults, fmt.Sprintf("exit: want %v, got %d: %.500s", s.Exit, exit, said))
	}
	if s.Out != nil {
		faults = append(faults, Differences("out", s.Out, stdout.Bytes())...)
	}
	for _, text := range s.Says {
		if !strings.Contains(strings.ToLower(said), strings.ToLower(text)) {
			faults = append(faults, fmt.Sprintf("does not say %q: %.500s", text, said))
		}
	}
	for name, want := range s.JSON {
		faults = append(faults, checkJSON(name, want)...)
	}
	for name, want := range s.SHA256 {
		faults = append(faults, checkDigest(name, want)...)
	}
	return faults
}

func checkJSON(name string, want []byte) []string {
	got, err := readFile(name)
	if err != nil {
		return []string{err.Error()}
	}
	if strings.HasSuffix(name, ".jsonl") {
		got = linesAsArray(got)
	}
	return Differences(name, want, got)
}

func checkDigest(name, want string) []string {
	data, err := readFile(name)
	if err != nil {
		return []string{err.Error()}
	}
	sum := sha256.Sum256(data)
	got := hex.EncodeToString(sum[:])
	if got != want {
		return []string{fmt.Sprintf("%s: want SHA-256 %s, got %s", name, want, got)}
	}
	return nil
}
