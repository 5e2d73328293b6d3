package toolgate_test

import (
	"context"
	"fmt"
	"log"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/store"
)

func ExampleAddStop() {
	ctx := context.Background()
	shared := store.NewMemory(store.Options{})

	mail, err := toolgate.AddStop(ctx, shared, gate.Stop{ToolName: "send_*", Reason: "a mail storm"})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := toolgate.AddStop(ctx, shared, gate.Stop{EntryID: "billing", Identity: "billing"}); err != nil {
		log.Fatal(err)
	}
	if err := toolgate.LiftStop(ctx, shared, mail); err != nil {
		log.Fatal(err)
	}

	left, err := toolgate.ListStops(ctx, shared)
	if err != nil {
		log.Fatal(err)
	}
	for _, stop := range left {
		fmt.Println(stop.EntryID, stop.Enabled)
	}
	// Output: billing true
}
