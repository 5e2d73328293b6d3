package toolprobe_test

import (
	"context"
	"fmt"

	"github.com/toolgate/toolgate/internal/toolprobe"
)

func Example() {
	for _, input := range []string{"no order", toolprobe.Order{Do: toolprobe.Flood, N: 3}.String()} {
		fmt.Println(toolprobe.Run(context.Background(), toolprobe.Call{Input: input}).Text)
	}
	// Output:
	// no order
	// xxx
}
