package jsonstream

import "github.com/go-json-experiment/json/jsontext"

// A Count decodes an array as the number of its items, and any other value as 0.
// It finds a list too long before "{}" has been made into millions of structs.
type Count int

// UnmarshalJSONFrom reads one value.
func (c *Count) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != '[' {
		return dec.SkipValue()
	}
	_, err := dec.ReadToken()
	for ; err == nil && dec.PeekKind() != ']'; *c++ {
		err = dec.SkipValue()
	}
	if err == nil {
		_, err = dec.ReadToken()
	}
	return err
}
