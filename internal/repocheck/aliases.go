package repocheck

import (
	"go/types"
	"path"
	"regexp"
	"slices"
	"strings"
)

// Aliases maps each exported alias, as "package.Name", to the type that it stands for.
type Aliases map[string]string

// AliasesOf collects the exported aliases of some packages.
func AliasesOf(packages ...*types.Package) Aliases {
	aliases := Aliases{}
	for _, pkg := range packages {
		for _, name := range pkg.Scope().Names() {
			object, isType := pkg.Scope().Lookup(name).(*types.TypeName)
			if isType && object.Exported() && object.IsAlias() {
				aliases[pkg.Name()+"."+name] = types.TypeString(unnamed(types.Unalias(object.Type())), qualifier)
			}
		}
	}
	return aliases
}

var qualifiedName = regexp.MustCompile(`(?:internal/)?\w+(?:\.\w+)?`)

// Resolve rewrites a line of the form "package: text" with no alias in it. Two
// lines promise the same if they resolve to the same, wherever a type has moved.
func (a Aliases) Resolve(line string) string {
	pkg, text, _ := strings.Cut(line, ": ")
	own := path.Base(pkg) + "."
	return pkg + ": " + qualifiedName.ReplaceAllStringFunc(text, func(name string) string {
		qualified := name
		if !strings.Contains(name, ".") {
			qualified = own + name
		}
		target, isAlias := a[qualified]
		if !isAlias {
			return name
		}
		return strings.TrimPrefix(target, own)
	})
}

// Missing returns the lines of wanted that no line of present stands for.
func (a Aliases) Missing(wanted, present []string) []string {
	resolved := make(map[string]bool, len(present))
	for _, line := range present {
		resolved[a.Resolve(line)] = true
	}
	return slices.DeleteFunc(slices.Clone(wanted), func(line string) bool { return resolved[a.Resolve(line)] })
}

// ShowsPrivateType reports whether a line has an internal type that no alias lets a program name.
func (a Aliases) ShowsPrivateType(line string) bool {
	for _, name := range qualifiedName.FindAllString(line, -1) {
		if strings.HasPrefix(name, "internal/") && !a.standFor(name) {
			return true
		}
	}
	return false
}

func (a Aliases) standFor(name string) bool {
	for _, target := range a {
		if target == name {
			return true
		}
	}
	return false
}
