package main

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/redact"
)

// redactRows give the cost of redacting a result by keys and secrets.
func redactRows() []row {
	const megabyte = 1 << 20
	return []row{
		{name: "Redacting a 1 MB result by keys and secrets", against: "tokenising it", atMost: 10, measure: func() timing {
			result, secrets := resultOf(sized(megabyte))
			return compare(redacting(result, secrets), tokenising(result))
		}},
		{name: "Redacting a 10 MB result by keys and secrets", against: "redacting 1 MB", atMost: 12, measure: func() timing {
			return compare(redacting(resultOf(sized(10*megabyte))), redacting(resultOf(sized(megabyte))))
		}},
	}
}

// resultOf returns customer records, each with a card number and every tenth with
// a token, and how many redactions they need.
func resultOf(size int) (result []byte, redactions int) {
	result = []byte("[")
	for i := 0; len(result) < size; i++ {
		note := "Asked about the second parcel, see https://example.com/orders and the email of last week."
		if i%10 == 0 {
			note += " Pasted ghp_" + strings.Repeat("a1B", 12)
			redactions++
		}
		result = fmt.Appendf(result, `{"id":%d,"name":"Ann Lee","card_number":"4000 0000 0000 0002","total":12.50,"tags":["new","eu"],"note":%q},`, i, note)
		redactions++
	}
	result[len(result)-1] = ']'
	return result, redactions
}

func redacting(result []byte, want int) func() {
	redactor := must(redact.Compile(redact.Rules{Keys: []string{"card_number", "ssn", "password"}, Secrets: true}))
	return func() {
		_, count, err := redactor.Result(result)
		expect(err == nil && count == want, "redaction")
	}
}

func tokenising(result []byte) func() {
	decoder := new(jsontext.Decoder)
	return func() {
		decoder.Reset(bytes.NewBuffer(result), jsontext.AllowDuplicateNames(true))
		must(decoder.ReadToken())
		for decoder.StackDepth() > 0 {
			must(decoder.ReadToken())
		}
	}
}
