package scratchimage_test

import (
	"errors"
	"fmt"
	"os/exec"

	"github.com/toolgate/toolgate/internal/testkit/scratchimage"
)

// A test skips when this machine lacks a program for its image.
func ExamplePrograms() {
	_, err := scratchimage.Programs("no-such-program")
	fmt.Println(errors.Is(err, exec.ErrNotFound))
	// Output: true
}
