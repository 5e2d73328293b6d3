package reply_test

import (
	"fmt"

	"github.com/toolgate/toolgate/toolrun/internal/reply"
)

func Example() {
	fmt.Println(reply.Parse([]byte(`{"status":"ok","output":{"result":"high tide"}}`)).Outcome())
	fmt.Println(reply.Parse([]byte(`{"status":"green"}`)).Known())
	// Output:
	// high tide <nil>
	// false
}
