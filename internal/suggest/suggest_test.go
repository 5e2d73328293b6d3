package suggest_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/suggest"
)

func ExamplePath() {
	fmt.Println(suggest.Path("out/run.zip"), suggest.Path("-run.zip"), suggest.Path("Ann's $run"))
	// Output: out/run.zip ./-run.zip 'Ann'\''s $run'
}
