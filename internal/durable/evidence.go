package durable

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"sync"
)

// A kind is what a file holds, as far as replacing it could lose evidence. Every
// command writes through this package, so one slip in an --out flag is caught here.
type kind string

const (
	otherFile kind = ""
	segment   kind = "a segment of a call log"
	journal   kind = "a session journal"
	seal      kind = "a seal"
	archive   kind = "a runpack or a pack"
	key       kind = "a signing key"
)

var segmentName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?i)^(\d{8,}\.jsonl|newest\.json)$`) })

var keyStart = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^([A-Za-z0-9+/]{86}==\s*$|-----BEGIN [A-Z ]*PRIVATE KEY-----)`)
})

// kindOf goes by a regular file's content. A link has none to lose.
func kindOf(path string) kind {
	info, err := os.Lstat(path)
	if err != nil || !info.Mode().IsRegular() {
		return otherFile
	}
	file, err := os.Open(path)
	if err != nil {
		return otherFile
	}
	defer file.Close()
	start := make([]byte, 128)
	n, _ := file.Read(start)
	start = bytes.TrimPrefix(start[:n], []byte("\ufeff"))
	switch {
	case bytes.HasPrefix(start, []byte(`{"chain":"`)) && bytes.Contains(start, []byte(`,"segment":{`)):
		return segment
	case bytes.HasPrefix(start, []byte(`{"record_type":"header"`)):
		return journal
	case bytes.HasPrefix(start, []byte("PK")):
		return kindOfZip(file, info.Size())
	case !bytes.HasPrefix(start, []byte("{")) && keyStart().Match(start):
		return key
	}
	return otherFile
}

func kindOfZip(file *os.File, size int64) kind {
	zipped, err := zip.NewReader(file, size)
	if err != nil {
		return otherFile
	}
	found := otherFile
	for _, entry := range zipped.File {
		switch entry.Name {
		case "call_log/seal.json":
			return seal
		case "manifest.json", "pack_manifest.json":
			found = archive
		}
	}
	return found
}

// keepsEvidence refuses to put the file draft in the place of evidence. A journal, an
// archive or a key may give way to another, as when it is compacted or made again.
func keepsEvidence(path, draft string) error {
	old := kindOf(path)
	if old == otherFile && isSegmentPlace(path) && kindOf(draft) != segment {
		return errLogsName
	}
	if old == otherFile {
		return nil
	}
	if (old == journal || old == archive || old == key) && kindOf(draft) == old {
		return nil
	}
	return holds(old)
}

var errLogsName = fmt.Errorf("%w as a name that the call log uses; name another file", fs.ErrExist)

// isSegmentPlace reports whether a call log would take a file at path for one of its segments.
func isSegmentPlace(path string) bool {
	if filepath.Ext(path) != ".jsonl" || !segmentName().MatchString(filepath.Base(path)) {
		return false
	}
	_, err := os.Lstat(filepath.Join(filepath.Dir(path), "newest.json"))
	return err == nil
}

func holds(k kind) error {
	return fmt.Errorf("%w and is %s; name another file", fs.ErrExist, k)
}

// CheckSealPlace refuses a path that a seal must not be renamed to, whatever its
// user says: a log's own file, present or to come, a journal, a key or a device.
func CheckSealPlace(path string) error {
	if old := kindOf(path); old == segment || old == journal || old == key {
		return &WriteError{path, holds(old)}
	}
	dir, err := filepath.EvalSymlinks(filepath.Dir(path))
	if err == nil {
		dir, err = filepath.Abs(dir)
	}
	if err == nil && filepath.Base(dir) == "calls" && segmentName().MatchString(filepath.Base(path)) {
		return &WriteError{path, errLogsName}
	}
	if err := replaceable(path); err != nil {
		return &WriteError{path, err}
	}
	return nil
}
