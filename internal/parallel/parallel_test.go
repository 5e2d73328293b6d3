package parallel_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/toolgate/toolgate/internal/parallel"
)

func Example() {
	squares := make([]int, 4)
	err := parallel.For(len(squares), func(i int) error {
		squares[i] = i * i
		return nil
	})
	fmt.Println(squares, err)
	// Output: [0 1 4 9] <nil>
}

func TestForGivesTheFirstErrorAfterAllBeforeIt(t *testing.T) {
	for failing := range 200 {
		done := make([]bool, 300)
		err := parallel.For(len(done), func(i int) error {
			if done[i] = true; i >= failing {
				return fmt.Errorf("%d", i)
			}
			return nil
		})
		if fmt.Sprint(err) != fmt.Sprint(failing) || slices.Contains(done[:failing], false) {
			t.Fatalf("failing from %d: %v", failing, err)
		}
	}
}
