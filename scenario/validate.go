package scenario

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// ValidationOptions say which comparators a spec may use. The zero value is strict:
// a comparator must suit the schema of the evidence.
type ValidationOptions struct {
	// Permissive skips that test. Contracts still bind.
	Permissive bool
	// Lexicographic enables the lex_ comparators.
	Lexicographic bool
	// DeepEquals enables the deep_ comparators.
	DeepEquals bool
}

func (v ValidationOptions) disables(c Comparator) bool {
	return !v.Lexicographic && strings.HasPrefix(string(c), "lex_") || !v.DeepEquals && strings.HasPrefix(string(c), "deep_")
}

// checkConditions holds each condition, used or not, against its provider's
// contract, and if strict also against the check's result schema.
func (e *Engine) checkConditions(ctx context.Context, spec Spec, scope Scope, strict bool) error {
	checks := make([]Check, len(spec.Conditions))
	for i, c := range spec.Conditions {
		path := fmt.Sprintf("/conditions/%d", i)
		check, err := e.checkQuery(ctx, scope, path+"/query", c.Query)
		if err != nil {
			return err
		}
		if err := e.checkExpected(c, check.ResultSchema); err != nil {
			refusal := invalidAt(path+"/expected", err).coded("expected_invalid")
			refusal.Message += e.fieldHint(ctx, scope, c.Query)
			return refusal
		}
		if !slices.Contains(check.AllowedComparators, c.Comparator) {
			return refuse(ErrInvalid, path+"/comparator", "the check %q allows only %v%s",
				check.CheckID, check.AllowedComparators, e.fieldHint(ctx, scope, c.Query)).coded("comparator_not_allowed")
		}
		checks[i] = check
	}
	if !strict {
		return nil
	}
	for i, c := range spec.Conditions {
		schema, err := document.Tree(checks[i].ResultSchema)
		if err == nil {
			err = e.opts.Validation.suits(c.Comparator, schema)
		}
		if err != nil {
			return invalidAt(fmt.Sprintf("/conditions/%d/comparator", i), err)
		}
	}
	return nil
}

// fieldHint ends the refusal of a query that may have been meant for a field of a reply.
func (e *Engine) fieldHint(ctx context.Context, scope Scope, q Query) string {
	provider, err := e.provider(ctx, scope, q.ProviderID)
	if err != nil || provider.Contract().Transport != TransportTyped || strings.Contains(q.CheckID, "#/") {
		return ""
	}
	return `; to compare a field of a reply, write the check_id as "OPERATION#/field"`
}

// checkQuery returns the check that a query asks, if its params fit.
func (e *Engine) checkQuery(ctx context.Context, scope Scope, path string, q Query) (Check, error) {
	provider, err := e.provider(ctx, scope, q.ProviderID)
	if errors.Is(err, ErrNotFound) {
		return Check{}, refuse(ErrInvalid, path+"/provider_id", "%v", err).coded("provider_missing")
	} else if err != nil {
		return Check{}, err
	}
	check, ok := provider.Contract().Check(q.CheckID)
	switch given := !document.IsNull(q.Params); {
	case !ok:
		return check, refuse(ErrInvalid, path+"/check_id", "the provider %q has no check %.100q%s", q.ProviderID, q.CheckID, e.fieldHint(ctx, scope, q)).coded("check_missing")
	case !given && check.ParamsRequired:
		return check, refuse(ErrInvalid, path+"/params", "the check %q needs params", q.CheckID).coded("params_missing")
	case given:
		if err := e.shapes.Validate(check.ParamsSchema, q.Params); err != nil {
			return check, invalidAt(path+"/params", err).coded("params_invalid")
		}
	}
	return check, nil
}

// checkExpected holds a condition's expected value against the evidence's schema.
func (e *Engine) checkExpected(c Condition, schema json.RawMessage) error {
	expected, presence := c.expected(), c.Comparator == Exists || c.Comparator == NotExists
	switch {
	case presence && expected != nil:
		return fmt.Errorf("%s takes no expected value", c.Comparator)
	case presence:
		return nil
	case expected == nil:
		return fmt.Errorf("%s needs an expected value; to test for null, use in_set with [null]", c.Comparator)
	case c.Comparator != InSet:
		return e.shapes.Validate(schema, expected)
	}
	var items []json.RawMessage
	if json.Unmarshal(expected, &items) != nil {
		return errors.New("in_set needs an array")
	}
	for i, item := range items {
		if err := e.shapes.Validate(schema, item); err != nil {
			return fmt.Errorf("item %d: %s", i, err.Error())
		}
	}
	return nil
}

// suits refuses a comparator that makes no sense for a decoded schema.
func (v ValidationOptions) suits(c Comparator, schema any) error {
	class, err := shape.Classify(schema)
	if err != nil {
		return err
	}
	listed, err := v.listed(class, schema)
	switch fit := class.Fit(string(c)); {
	case err != nil:
		return err
	case v.disables(c):
		return fmt.Errorf("%s is not enabled in the validation settings", c)
	case fit == shape.No:
		return fmt.Errorf("%s does not suit the type of the evidence", c)
	case (fit == shape.OptIn || listed != nil) && !slices.Contains(listed, c):
		return fmt.Errorf("%s is not in the schema's %s.allowed_comparators", c, shape.Extension)
	}
	return nil
}

// listed returns the comparators that a schema itself allows, or nil if it is silent.
func (v ValidationOptions) listed(class shape.Class, schema any) ([]Comparator, error) {
	member, given := document.Lookup(schema, []string{shape.Extension, "allowed_comparators"})
	if !given {
		return nil, nil
	}
	names, _ := member.([]any)
	if len(names) == 0 {
		return nil, errors.New("the schema's allowed_comparators must be a list that is not empty")
	}
	listed := make([]Comparator, len(names))
	for i, name := range names {
		text, _ := name.(string)
		listed[i] = Comparator(text)
		if !slices.Contains(comparators, listed[i]) || v.disables(listed[i]) || class.Fit(text) == shape.No {
			return nil, fmt.Errorf("the schema's allowed_comparators holds %v, which is unknown, not enabled or unsuited to its type", name)
		}
	}
	return listed, nil
}
