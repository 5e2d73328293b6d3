// Package testkit holds what the tests of several packages need.
package testkit

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"
	"unicode/utf16"
)

// Missing ends a test that lacks something outside Go. It skips, unless
// TOOLGATE_NO_SKIP is set, as it is in CI.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("TOOLGATE_NO_SKIP") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Root returns the folder of the nearest go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if filepath.Dir(dir) == dir {
			t.Fatal("no go.mod above the working folder")
		}
		dir = filepath.Dir(dir)
	}
}

// Shared returns a path in the reference material: the folder TOOLGATE_SHARED,
// or "shared" beside the checkout. Without it the test ends as in Missing.
func Shared(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("TOOLGATE_SHARED")
	if dir == "" {
		dir = filepath.Join(filepath.Dir(Root(t)), "shared")
	}
	path := filepath.Join(dir, filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(t, "needs the reference material: %v", err)
	}
	return path
}

// Key returns a fixed key pair; each seed gives another.
func Key(seed byte) (ed25519.PrivateKey, ed25519.PublicKey) {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return key, ed25519.PublicKey(key[ed25519.SeedSize:])
}

// AsSaved returns a text as editors and shells save it, by the name of each way.
func AsSaved(text []byte) map[string][]byte {
	crlf := bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))
	encode := func(order binary.AppendByteOrder, mark string) (out []byte) {
		for _, unit := range utf16.Encode([]rune(mark + string(crlf))) {
			out = order.AppendUint16(out, unit)
		}
		return out
	}
	return map[string][]byte{
		"bom":              append([]byte("\uFEFF"), text...),
		"crlf":             crlf,
		"blank lines":      append(append([]byte("\n\n"), text...), "\n\n"...),
		"utf-16le":         encode(binary.LittleEndian, "\uFEFF"),
		"utf-16be":         encode(binary.BigEndian, "\uFEFF"),
		"utf-16le, no bom": encode(binary.LittleEndian, ""),
	}
}
