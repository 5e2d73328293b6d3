// Package ziptest takes archives apart and forges them, with archive/zip alone.
package ziptest

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
)

// Files is an archive's content by name.
type Files map[string]string

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Bytes returns what a draft writes.
func Bytes(t testing.TB, draft io.WriterTo) []byte {
	t.Helper()
	var buf bytes.Buffer
	_, err := draft.WriteTo(&buf)
	check(t, err)
	return buf.Bytes()
}

// Unzip reads an archive.
func Unzip(t testing.TB, data []byte) Files {
	t.Helper()
	z, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	check(t, err)
	files := Files{}
	for _, f := range z.File {
		r, err := f.Open()
		check(t, err)
		content, err := io.ReadAll(r)
		check(t, err)
		files[f.Name] = string(content)
	}
	return files
}

// Zip writes the files uncompressed and in falling order, as toolgate never does.
func (f Files) Zip(t testing.TB) []byte {
	t.Helper()
	var buf bytes.Buffer
	z := zip.NewWriter(&buf)
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(f))) {
		w, err := z.CreateHeader(&zip.FileHeader{Name: name})
		check(t, err)
		_, err = io.WriteString(w, f[name])
		check(t, err)
	}
	check(t, z.Close())
	return buf.Bytes()
}

// With returns a copy in which a file has this content.
func (f Files) With(name, content string) Files {
	out := maps.Clone(f)
	out[name] = content
	return out
}

// Without returns a copy that lacks a file.
func (f Files) Without(name string) Files {
	out := maps.Clone(f)
	delete(out, name)
	return out
}

// Edit returns a copy with the first occurrence of old in a file replaced.
func (f Files) Edit(t testing.TB, name, old, replacement string) Files {
	t.Helper()
	if !strings.Contains(f[name], old) {
		t.Fatalf("%s does not hold %s", name, old)
	}
	return f.With(name, strings.Replace(f[name], old, replacement, 1))
}

// Rehash returns a copy of a runpack or a pack whose manifest fits its files
// again, as a forger without the key would leave it.
func (f Files) Rehash(t testing.TB) Files {
	t.Helper()
	name, list, id := "manifest.json", "files", "manifest_digest"
	if _, ok := f["pack_manifest.json"]; ok {
		name, list, id = "pack_manifest.json", "contents", "pack_id"
	}
	var manifest map[string]any
	check(t, json.Unmarshal([]byte(f[name]), &manifest))
	var declared []any
	for _, item := range manifest[list].([]any) {
		file := item.(map[string]any)
		if content, ok := f[file["path"].(string)]; ok {
			file["sha256"], declared = canon.Sum([]byte(content)), append(declared, file)
		}
	}
	signatures := manifest["signatures"]
	delete(manifest, "signatures")
	manifest[list], manifest[id] = declared, ""
	digest, err := canon.DigestOf(manifest)
	check(t, err)
	manifest[id], manifest["signatures"] = digest, signatures
	data, err := canon.Marshal(manifest)
	check(t, err)
	return f.With(name, string(data))
}
