// Command signonce is the least that a command like "gait gate eval" could do:
// it signs once and writes one file, atomically and durably as that command does.
package main

import (
	"crypto/ed25519"
	"errors"
	"log"
	"os"
	"path/filepath"
)

func main() {
	_, key, _ := ed25519.GenerateKey(nil)
	signature := ed25519.Sign(key, make([]byte, 32))
	path := os.Args[1]
	tmp, err := os.CreateTemp(filepath.Dir(path), "tmp")
	if err != nil {
		log.Fatal(err)
	}
	_, err = tmp.Write(signature)
	err = errors.Join(err, tmp.Sync(), tmp.Close(), os.Rename(tmp.Name(), path))
	if dir, openErr := os.Open(filepath.Dir(path)); openErr == nil {
		_ = dir.Sync() // not every system can
	}
	if err != nil {
		log.Fatal(err)
	}
}
