package archive_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/toolgate/toolgate/internal/archive"
)

func Example() {
	plan := archive.NewPlan(archive.Limits{})
	fmt.Println(plan.Add(archive.Bytes("notes.txt", []byte("all clear")), archive.Bytes("../escape", nil)))
	var file bytes.Buffer
	if _, err := plan.WriteTo(&file); err != nil {
		log.Fatal(err)
	}
	r, err := archive.Open(bytes.NewReader(file.Bytes()), int64(file.Len()), archive.Limits{})
	if err != nil {
		log.Fatal(err)
	}
	text, err := r.Document("notes.txt")
	fmt.Printf("%s %v\n", text, err)
	// Output:
	// entry "../escape": the name has an empty, "." or ".." segment
	// all clear <nil>
}
