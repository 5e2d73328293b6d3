package scenario

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// A Transport says how a provider is reached.
type Transport string

// The transports.
const (
	TransportBuiltin Transport = "builtin" // Go code in this process
	TransportMCP     Transport = "mcp"     // another process
	TransportTyped   Transport = "typed"   // an imported HTTP API
)

// Determinism says what a check's answer depends on.
type Determinism string

// The classes of determinism.
const (
	Deterministic Determinism = "deterministic"  // the params alone
	TimeDependent Determinism = "time_dependent" // the params and the trigger's time
	External      Determinism = "external"       // the world
)

var (
	_ = document.Enum(TransportBuiltin, TransportMCP, TransportTyped)
	_ = document.Enum(Deterministic, TimeDependent, External)
)

// A Contract is what a provider promises. Specs are checked against it.
type Contract struct {
	ProviderID   string          `json:"provider_id"`   // the name that queries use
	Name         string          `json:"name"`          // for people
	Description  string          `json:"description"`   // for people
	Transport    Transport       `json:"transport"`     // how it is reached
	ConfigSchema json.RawMessage `json:"config_schema"` // a JSON Schema of its settings
	Checks       []Check         `json:"checks"`        // what it can be asked
	Notes        []string        `json:"notes"`         // for people
}

// A Check is one question that a provider answers.
type Check struct {
	CheckID            string          `json:"check_id"`            // unique in the contract
	Description        string          `json:"description"`         // for people
	Determinism        Determinism     `json:"determinism"`         // what the answer depends on
	ParamsRequired     bool            `json:"params_required"`     // whether a query needs params
	ParamsSchema       json.RawMessage `json:"params_schema"`       // a JSON Schema
	ResultSchema       json.RawMessage `json:"result_schema"`       // a JSON Schema, applied to expected values
	AllowedComparators []Comparator    `json:"allowed_comparators"` // in canonical order
	AnchorTypes        []string        `json:"anchor_types"`        // that its evidence may carry
	ContentTypes       []string        `json:"content_types"`       // that its evidence may carry
	Examples           []CheckExample  `json:"examples"`            // sample queries
}

// ValidateParams returns an [ErrInvalid] unless params, which are none if empty
// or null, suit the check.
func (c Check) ValidateParams(params json.RawMessage) error {
	if document.IsNull(params) && !c.ParamsRequired {
		return nil
	}
	if document.IsNull(params) {
		return refuse(ErrInvalid, "/params", "is required")
	}
	return satisfies("/params", c.ParamsSchema, params)
}

// ValidateResult returns an [ErrInvalid] unless a value satisfies the result
// schema. The engine does not apply it to live evidence.
func (c Check) ValidateResult(value json.RawMessage) error {
	return satisfies("/result", c.ResultSchema, value)
}

func satisfies(path string, schema, value json.RawMessage) error {
	if err := new(shape.Cache).Validate(schema, value); err != nil {
		return invalidAt(path, err)
	}
	return nil
}

// A CheckExample shows a query and a value that it might give.
type CheckExample struct {
	Description string          `json:"description"` // for people
	Params      json.RawMessage `json:"params"`      // the query's
	Result      json.RawMessage `json:"result"`      // the value
}

// ParseContract reads and validates a contract.
func ParseContract(data []byte) (Contract, error) {
	var c Contract
	if err := document.Decode(data, &c); err != nil {
		return Contract{}, invalidAt("", err)
	}
	return c, c.Validate()
}

// Hash returns the contract_hash: the digest of the contract's canonical JSON.
func (c Contract) Hash() (Digest, error) { return hash(c) }

// Check returns the check with an id, and whether there is one. A typed provider
// also has a check for each field of a reply: the id of a listed check, "#" and a
// JSON Pointer, as in "getBuild#/state".
func (c Contract) Check(id string) (Check, bool) {
	check, found := c.listed(id)
	if found || c.Transport != TransportTyped {
		return check, found
	}
	whole, pointer := shape.CutField(id)
	check, found = c.listed(whole)
	keys, err := jsonptr.Parse(pointer)
	if !found || err != nil {
		return Check{}, false
	}
	check.CheckID = id
	check.ResultSchema = shape.Field(check.ResultSchema, keys)
	check.AllowedComparators = shape.Suited(check.ResultSchema, Comparators())
	check.Examples = nil
	return check, true
}

func (c Contract) listed(id string) (Check, bool) {
	for _, check := range c.Checks {
		if check.CheckID == id {
			return check, true
		}
	}
	return Check{}, false
}

// Validate returns an [ErrInvalid] for a blank or repeated id, a schema that
// does not compile, or comparators out of order.
func (c Contract) Validate() error {
	if err := wellFormed(c); err != nil {
		return err
	}
	if blank(c.ProviderID) {
		return refuse(ErrInvalid, "/provider_id", "must not be blank")
	}
	seen := map[string]bool{}
	for i, check := range c.Checks {
		path := fmt.Sprintf("/checks/%d", i)
		if blank(check.CheckID) || seen[check.CheckID] {
			return refuse(ErrInvalid, path+"/check_id", "is blank or repeated")
		}
		seen[check.CheckID] = true
		if _, err := shape.Compile(check.ParamsSchema); err != nil {
			return invalidAt(path+"/params_schema", err)
		}
		if _, err := shape.Compile(check.ResultSchema); err != nil {
			return invalidAt(path+"/result_schema", err)
		}
		ordered := slices.DeleteFunc(Comparators(), func(c Comparator) bool { return !slices.Contains(check.AllowedComparators, c) })
		if len(ordered) == 0 || !slices.Equal(ordered, check.AllowedComparators) {
			return refuse(ErrInvalid, path+"/allowed_comparators", "must list one or more comparators, each once, in the order %v", comparators)
		}
	}
	return nil
}

func blank(s string) bool { return strings.TrimSpace(s) == "" }
