package yamldoc_test

import (
	"fmt"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

func Example() {
	var settings struct {
		Retries int             `yaml:"retries"`
		Default yamldoc.Literal `yaml:"default"`
	}
	doc, _ := yamldoc.Parse([]byte("default: {b: 1.50, a: [null, 12345678901234567890123]}\nretires: 3\n"), canon.Limits{})
	fmt.Println(doc.Decode(&settings))
	fmt.Println(settings.Default)
	// Output:
	// line 2: retires: unknown key; did you mean "retries"?
	// {"a":[null,12345678901234567890123],"b":1.5}
}
