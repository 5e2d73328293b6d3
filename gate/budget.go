package gate

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/spelling"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A Period is a stretch of the UTC calendar, after which a budget's sum starts again.
type Period string

// The periods.
const (
	PeriodMinute Period = "minute"
	PeriodHour   Period = "hour"
	PeriodDay    Period = "day"
	PeriodMonth  Period = "month"
)

// The words that a budget's per may hold beside pointers.
const (
	perIdentity = "identity"
	perSession  = "session"
	perTool     = "tool"
	perServer   = "server"
)

// A budgetTable holds a policy's budgets by name.
type budgetTable map[string]budget

// A budget bounds the sum of what rules spend on it.
type budget struct {
	// Max is the most that a sum may reach: a number, 0 or more.
	Max yamldoc.Literal `yaml:"max" jsonschema:"oneof_type=number;string"`
	// Per says what has a sum of its own: identity, session, tool, server, or a
	// JSON Pointer to a string or a number in the arguments.
	Per []string `yaml:"per,omitempty" json:",omitempty"`
	// Window starts the sum again each minute, hour, day or month, in UTC.
	Window Period `yaml:"window,omitempty" json:",omitempty"`
	// Otherwise answers a call that does not fit: block unless given, or require_approval.
	Otherwise Verdict `yaml:"otherwise,omitempty"`

	spelling string                     // of its name, in the file
	pointers map[string]jsonptr.Pointer // those of Per
}

// A spending charges a rule's calls to a budget.
type spending struct {
	// Budget names one of the policy's budgets.
	Budget string `yaml:"budget"`
	// Amount is a JSON Pointer to the amount in the arguments. Without it a call spends 1.
	Amount string `yaml:"amount,omitempty" json:",omitempty"`

	pointer jsonptr.Pointer
}

// compileBudgets checks the budgets, and that every rule spends on one of them.
func (d *document) compileBudgets() error {
	table := make(budgetTable, len(d.Budgets))
	for _, key := range slices.Sorted(maps.Keys(d.Budgets)) {
		name := tidy.Lower(key)
		if _, twice := table[name]; twice || name == "" {
			return at("budgets", at(key, errors.New("each budget needs one name of its own, whatever the letter case")))
		}
		b := d.Budgets[key]
		b.spelling = key
		if err := b.compile(); err != nil {
			return at("budgets", at(key, err))
		}
		table[name] = b
	}
	d.Budgets = table
	for _, r := range d.Rules {
		if r == nil {
			continue
		}
		if err := table.checkNames(r.Spend); err != nil {
			return at("rules", yamldoc.AtIndex(r.source, at("spend", err)))
		}
	}
	return nil
}

func (t budgetTable) checkNames(spendings []spending) error {
	for i, s := range spendings {
		if _, known := t[s.Budget]; known {
			continue
		}
		advice := "add it under budgets"
		if len(t) > 0 {
			advice = fmt.Sprintf("did you mean %q?", spelling.Nearest(s.Budget, slices.Sorted(maps.Keys(t))))
		}
		return yamldoc.AtIndex(i, at("budget", fmt.Errorf("no budget is named %q; %s", s.Budget, advice)))
	}
	return nil
}

// A Budget is a bound that a policy declares. Sums with its Name, Per and Window
// count against it, and outlive an edit of its Max.
type Budget struct {
	// Name is in lower case.
	Name string
	// Per says what has a sum of its own.
	Per []string
	// Window is empty if the sums never start again.
	Window Period
	// Max is an exact decimal.
	Max json.Number
}

// Budgets returns the policy's budgets, in order of name.
func (p *Policy) Budgets() []Budget {
	var budgets []Budget
	for _, name := range slices.Sorted(maps.Keys(p.doc.Budgets)) {
		b := p.doc.Budgets[name]
		budgets = append(budgets, Budget{Name: name, Per: slices.Clone(b.Per), Window: b.Window, Max: json.Number(b.Max)})
	}
	return budgets
}

func (b *budget) compile() error {
	if b.Max == "" {
		return at("max", errRequired)
	}
	limit, ok := readAmount([]byte(b.Max))
	if !ok {
		return at("max", errors.New("want a number that is not negative, such as 500 or 0.25"))
	}
	b.Max = yamldoc.Literal(exact.FormatDecimal(limit))
	b.Window = tidy.Lower(b.Window)
	if b.Window != "" {
		if err := oneOf("window", b.Window, PeriodMinute, PeriodHour, PeriodDay, PeriodMonth); err != nil {
			return err
		}
	}
	return cmp.Or(at("per", b.compilePer()), refusal("otherwise", &b.Otherwise, Block))
}

func (b *budget) compilePer() error {
	b.pointers = map[string]jsonptr.Pointer{}
	for i, per := range b.Per {
		per = tidy.Trim(per)
		switch word := tidy.Lower(per); {
		case word == perIdentity, word == perSession, word == perTool, word == perServer:
			b.Per[i] = word
		case strings.HasPrefix(per, "/"):
			pointer, err := parseSinglePointer(per)
			if err != nil {
				return yamldoc.AtIndex(i, err)
			}
			b.pointers[per] = pointer
		default:
			return yamldoc.AtIndex(i, errors.New(`want identity, session, tool, server, or a JSON Pointer such as "/order_id"`))
		}
	}
	b.Per = tidy.Set(b.Per)
	return nil
}

func compileSpendings(spendings []spending) error {
	for i := range spendings {
		if err := spendings[i].compile(); err != nil {
			return yamldoc.AtIndex(i, err)
		}
	}
	return nil
}

func (s *spending) compile() (err error) {
	s.Budget = tidy.Lower(s.Budget)
	s.Amount = tidy.Trim(s.Amount)
	s.pointer, err = parseSinglePointer(s.Amount)
	return cmp.Or(requiredText("budget", &s.Budget), at("amount", err))
}

func parseSinglePointer(text string) (jsonptr.Pointer, error) {
	pointer, err := jsonptr.Parse(text)
	if slices.Contains(pointer, "*") {
		return nil, errors.New("the pointer must lead to one value, so it cannot have a *")
	}
	return pointer, err
}
