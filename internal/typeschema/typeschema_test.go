package typeschema

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/invopop/jsonschema"
)

type leaf struct {
	Kept  int `json:"kept"`
	Loose int `json:"loose,omitzero"`
}

type standIn struct{}

func (standIn) JSONSchemaAlias() any { return leaf{} }

type tree struct {
	leaf
	Kids []*tree `json:"kids,omitzero"`
}

// CI runs this under both versions of the library.
func TestRequiredMembersAndQuotedNumbers(t *testing.T) {
	const (
		members = `"kept":{"type":"integer"},"loose":{"type":"integer"}`
		object  = `{"properties":{` + members + `},"type":"object","required":["kept"]}`
		ofLeaf  = `"$defs":{"leaf":` + object + `}`
		toLeaf  = `{"$ref":"#/$defs/leaf"}`
	)
	for _, c := range []struct {
		value any
		want  string
	}{
		{[]leaf{}, `{` + ofLeaf + `,"items":` + toLeaf + `,"type":"array"}`},
		{map[string]*leaf{}, `{` + ofLeaf + `,"additionalProperties":` + toLeaf + `,"type":"object"}`},
		{map[int]leaf{}, `{` + ofLeaf + `,"patternProperties":{"^[0-9]+$":` + toLeaf + `},"additionalProperties":false,"type":"object"}`},
		{standIn{}, `{"$ref":"#/$defs/leaf",` + ofLeaf + `}`},
		{tree{}, `{"$ref":"#/$defs/tree","$defs":{"tree":{"properties":{` + members +
			`,"kids":{"items":{"$ref":"#/$defs/tree"},"type":"array"}},"type":"object","required":["kept"]}}}`},
		{struct {
			A leaf `json:",omitzero" jsonschema:"nullable"`
		}{}, `{` + ofLeaf + `,"properties":{"A":{"oneOf":[` + toLeaf + `,{"type":"null"}]}},"type":"object"}`},
		{struct {
			ID *int64    `json:"id,string,omitzero" jsonschema:"maxLength=9"`
			At time.Time `json:"at,omitzero" jsonschema:"required"`
		}{}, `{"properties":{"id":{"type":"string","maxLength":9},"at":{"type":"string","format":"date-time"}},"type":"object","required":["at"]}`},
	} {
		schema := Reflect(jsonschema.Reflector{Anonymous: true, AllowAdditionalProperties: true}, reflect.TypeOf(c.value))
		schema.Version = ""
		if got, err := json.Marshal(schema); string(got) != c.want {
			t.Errorf("%T: %v\n got %s\nwant %s", c.value, err, got, c.want)
		}
	}
}
