package conformance

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// ArchiveOptions says what is demanded of a runpack, a pack or a chain's runpacks.
type ArchiveOptions struct {
	// Keys are those that may have signed. With any, a signature is required.
	Keys sign.KeySet
}

// A zipFile is an archive as archive/zip reads it, in memory.
type zipFile struct {
	f       *findings
	name    string // "" unless it is one of several
	entries map[string][]byte
}

// unzip returns nil if the data is no archive, or is past runpack's default limits.
func (f *findings) unzip(name string, data []byte) *zipFile {
	r, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err == nil || errors.Is(err, zip.ErrInsecurePath) { // no name is used as a path
		err = withinLimits(r.File)
	}
	if err != nil {
		f.add(RuleEntries, name, "%v", err)
		return nil
	}
	z := &zipFile{f, name, map[string][]byte{}}
	for _, file := range r.File {
		content, err := inflate(file)
		if _, twice := z.entries[file.Name]; twice {
			f.add(RuleEntries, z.place(file.Name), "is in the archive more than once")
			continue
		} else if err != nil {
			f.add(RuleEntries, z.place(file.Name), "cannot be read: %v", err)
		}
		z.entries[file.Name] = content
	}
	return z
}

// withinLimits judges by the stated sizes, which archive/zip holds entries to.
func withinLimits(files []*zip.File) error {
	limits, total := runpack.Limits{}.OrDefault(), uint64(0)
	if len(files) > limits.MaxEntries {
		return fmt.Errorf("it has more than the limit of %d entries", limits.MaxEntries)
	}
	for _, file := range files {
		if file.UncompressedSize64 > uint64(limits.MaxEntryBytes) {
			return fmt.Errorf("%.80q inflates past the limit of %d bytes", file.Name, limits.MaxEntryBytes)
		}
		total += file.UncompressedSize64
	}
	if total > uint64(limits.MaxTotalBytes) {
		return fmt.Errorf("it inflates past the limit of %d bytes", limits.MaxTotalBytes)
	}
	return nil
}

func inflate(file *zip.File) ([]byte, error) {
	r, err := file.Open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func (z *zipFile) place(entry string) string {
	return strings.TrimSpace(fmt.Sprintf("%s %.200s", z.name, entry))
}

// need returns a required entry.
func (z *zipFile) need(entry string) ([]byte, bool) {
	content, ok := z.entries[entry]
	if !ok {
		z.f.add(RuleEntries, z.place(entry), "is missing")
	}
	return content, ok
}

// document returns a required entry that is one JSON object.
func (z *zipFile) document(entry string) node {
	if content, ok := z.need(entry); ok {
		return z.f.storedDocument(z.place(entry), content)
	}
	return node{f: z.f}
}

// lines yields the objects of a required entry that has one to a line.
func (z *zipFile) lines(entry string) iter.Seq[node] {
	return func(yield func(node) bool) {
		content, _ := z.need(entry)
		number := 0
		for line := range bytes.Lines(content) {
			number++
			if z.f.more || !yield(z.f.storedDocument(fmt.Sprintf("%s:%d", z.place(entry), number), bytes.TrimSuffix(line, []byte("\n")))) {
				return
			}
		}
	}
}

// A manifestForm is what the manifests of runpacks and packs differ in.
type manifestForm struct{ entry, schemaID, idMember, listMember string }

var (
	runpackForm = manifestForm{"manifest.json", "gait.runpack.manifest", "manifest_digest", "files"}
	packForm    = manifestForm{"pack_manifest.json", "gait.pack.manifest", "pack_id", "contents"}
)

// manifest checks that the archive holds exactly what its manifest declares, and
// the manifest's own digest and signatures.
func (z *zipFile) manifest(form manifestForm, keys sign.KeySet) node {
	m := z.document(form.entry)
	if m.absent() {
		return m
	}
	m.header(form.schemaID)
	m.need(form.idMember).covers("the digest of the manifest, with this member blank and no signatures,", ownDigest(m.object(), form.idMember))
	m.signed("signatures", m.get("signatures").items(), keys)
	m.relationship()

	declared := map[string]bool{form.entry: true}
	for _, item := range m.need(form.listMember).items() {
		path, stated := item.name("path"), item.need("sha256")
		if stated.digest(); path == "" {
			continue
		}
		if declared[path] {
			item.fail(RuleEntries, "declares %.200q again", path)
		} else if content, ok := z.need(path); ok {
			stated.covers("the hash of "+path, sum(content))
		}
		declared[path] = true
	}
	for _, entry := range slices.Sorted(maps.Keys(z.entries)) {
		if !declared[entry] {
			z.f.add(RuleEntries, z.place(entry), "is not declared in %s", form.entry)
		}
	}
	return m
}
