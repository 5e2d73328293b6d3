package frame_test

import (
	"bufio"
	"bytes"
	"fmt"
	"log"

	"github.com/toolgate/toolgate/scenario/internal/frame"
)

func Example() {
	var stream bytes.Buffer
	if err := frame.Write(&stream, []byte(`{"id":1}`)); err != nil {
		log.Panic(err)
	}
	fmt.Printf("%q\n", stream.String())
	message, err := frame.Read(bufio.NewReader(&stream), 100)
	fmt.Println(string(message), err)
	// Output:
	// "Content-Length: 8\r\n\r\n{\"id\":1}"
	// {"id":1} <nil>
}
