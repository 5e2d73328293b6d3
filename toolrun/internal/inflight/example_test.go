package inflight_test

import (
	"context"
	"fmt"

	"github.com/toolgate/toolgate/toolrun/internal/inflight"
)

func Example() {
	work := inflight.New()
	ctx, done, _ := work.Begin(context.Background())
	go func() {
		defer done()
		<-ctx.Done()
		fmt.Println("stopped")
	}()
	work.Close()
	_, _, err := work.Begin(context.Background())
	fmt.Println("closed:", err != nil)
	// Output:
	// stopped
	// closed: true
}
