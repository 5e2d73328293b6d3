package cli

import (
	"flag"
	"fmt"
	"io"
)

// A gathering is a flag that keeps every value that it is given.
type gathering struct {
	text *string
	add  func(value string)
}

func (g gathering) Set(value string) error {
	g.add(value)
	return nil
}

func (g gathering) String() string {
	if g.text == nil {
		return ""
	}
	return *g.text
}

// ListFlag declares a flag for items that are separated by commas. Repeating it adds to them.
func ListFlag(flags *flag.FlagSet, name, usage string) *string {
	list := new(string)
	ListVar(flags, list, name, usage)
	return list
}

// ListVar is ListFlag with the place for the list.
func ListVar(flags *flag.FlagSet, list *string, name, usage string) {
	add := func(value string) {
		if *list != "" && value != "" {
			*list += ","
		}
		*list += value
	}
	flags.Var(gathering{list, add}, name, usage)
}

// keepEarlier returns a flag whose last value is in last, and the others in earlier.
func keepEarlier(last *string, earlier *[]string) gathering {
	add := func(value string) {
		if *last != "" {
			*earlier = append(*earlier, *last)
		}
		*last = value
	}
	return gathering{last, add}
}

// A single is a flag that keeps only its last value, and notes when it drops another.
type single struct {
	flag.Value
	given   map[string]bool
	dropped func()
}

func (s single) Set(value string) error {
	if len(s.given) == 1 && !s.given[value] {
		s.dropped()
	}
	s.given[value] = true
	return s.Value.Set(value)
}

// warnOfRepeats tells the user when a second value of a text flag undoes the
// first, until stop. It is no error, since a script may override its own default.
func warnOfRepeats(flags *flag.FlagSet, to io.Writer) (stop func()) {
	originals := map[*flag.Flag]flag.Value{}
	flags.VisitAll(func(f *flag.Flag) {
		getter, ok := f.Value.(flag.Getter)
		if !ok {
			return
		}
		if _, isText := getter.Get().(string); !isText {
			return
		}
		dropped := func() { fmt.Fprintf(to, "warning: --%s is given more than once, and only the last counts\n", f.Name) }
		originals[f] = f.Value
		f.Value = single{Value: f.Value, given: map[string]bool{}, dropped: dropped}
	})
	return func() {
		for f, value := range originals {
			f.Value = value
		}
	}
}
