package pack_test

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"strings"

	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

func Example() {
	key := sign.GenerateKey()
	job := &pack.Job{State: pack.JobState{JobStanding: pack.JobStanding{JobID: "nightly", Status: pack.JobCompleted}}}
	draft, err := pack.BuildJob(job, pack.BuildOptions{Signer: key, Attachments: []pack.Attachment{{
		Path: "notes.txt", Open: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader("all clear")), nil },
	}}})
	if err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer
	if _, err := draft.WriteTo(&file); err != nil {
		log.Fatal(err)
	}

	public, _ := sign.PublicKey(key)
	p, err := pack.Open(bytes.NewReader(file.Bytes()), int64(file.Len()), pack.Options{Keys: sign.KeySet{public}})
	if err != nil {
		log.Fatal(err)
	}
	entry, err := p.Entry("notes.txt")
	if err != nil {
		log.Fatal(err)
	}
	notes, err := io.ReadAll(entry)
	fmt.Println(p.Report.SourceRef, p.Report.SignatureStatus, string(notes), err)
	// Output: nightly verified all clear <nil>
}
