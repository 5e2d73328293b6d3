package repocheck

import (
	"fmt"
	"go/types"
	"path"
	"slices"
	"strings"
)

// API describes all that a package exports, one line for each thing that a
// program can depend on. A compatible change only adds lines, once
// [Aliases.Resolve] has been applied to both sides.
func API(pkg *types.Package) []string {
	d := describer{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		if object := pkg.Scope().Lookup(name); object.Exported() {
			d.object(object)
		}
	}
	slices.Sort(d.lines)
	return d.lines
}

type describer struct {
	pkg   *types.Package
	lines []string
}

func (d *describer) add(format string, args ...any) {
	d.lines = append(d.lines, fmt.Sprintf(format, args...))
}

func (d *describer) text(t types.Type) string {
	return types.TypeString(unnamed(t), func(other *types.Package) string {
		if other == d.pkg {
			return ""
		}
		return qualifier(other)
	})
}

// qualifier names a package briefly, and marks one that no importer can reach.
func qualifier(pkg *types.Package) string {
	if strings.Contains(pkg.Path(), "/internal/") {
		return "internal/" + path.Base(pkg.Path())
	}
	return pkg.Name()
}

// unnamed drops the names of parameters and results, which are free to change.
func unnamed(t types.Type) types.Type {
	switch t := t.(type) {
	case *types.Slice:
		return types.NewSlice(unnamed(t.Elem()))
	case *types.Signature:
		strip := func(tuple *types.Tuple) *types.Tuple {
			var vars []*types.Var
			for v := range tuple.Variables() {
				vars = append(vars, types.NewParam(0, nil, "", unnamed(v.Type())))
			}
			return types.NewTuple(vars...)
		}
		return types.NewSignatureType(nil, nil, nil, strip(t.Params()), strip(t.Results()), t.Variadic())
	}
	return t
}

func (d *describer) signature(f *types.Func) string {
	return f.Name() + d.parameters(f.Signature().TypeParams()) + strings.TrimPrefix(d.text(f.Type()), "func")
}

func (d *describer) parameters(list *types.TypeParamList) string {
	if list.Len() == 0 {
		return ""
	}
	var each []string
	for p := range list.TypeParams() {
		each = append(each, p.Obj().Name()+" "+d.text(p.Constraint()))
	}
	return "[" + strings.Join(each, ", ") + "]"
}

func (d *describer) object(object types.Object) {
	switch o := object.(type) {
	case *types.Const:
		d.add("const %s %s = %s", o.Name(), d.text(o.Type()), o.Val().ExactString())
	case *types.Var:
		d.add("var %s %s", o.Name(), d.text(o.Type()))
	case *types.Func:
		d.add("func %s", d.signature(o))
	case *types.TypeName:
		target := types.Unalias(o.Type())
		if o.IsAlias() {
			d.add("type %s = %s", o.Name(), d.text(target))
		}
		// An alias promises all that the type behind it has.
		if named, ok := target.(*types.Named); ok {
			d.named(o.Name()+d.parameters(named.TypeParams()), named)
		}
	}
}

func (d *describer) named(name string, t *types.Named) {
	switch u := t.Underlying().(type) {
	case *types.Interface:
		// All on one line, since a further method breaks whoever implements it.
		var methods []string
		for m := range u.Methods() {
			if m.Exported() {
				methods = append(methods, d.signature(m))
			} else {
				methods = append(methods, "unexported")
			}
		}
		d.add("type %s interface { %s }", name, strings.Join(slices.Compact(methods), "; "))
		return
	case *types.Struct:
		d.add("type %s struct", name)
		if types.Comparable(t) {
			d.add("type %s struct, comparable", name)
		}
		d.fields(name, u)
	default:
		d.add("type %s %s", name, d.text(u))
	}
	byValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		receiver := "*" + name
		if byValue.Lookup(m.Obj().Pkg(), m.Obj().Name()) != nil {
			receiver = name
		}
		if m.Obj().Exported() {
			d.add("method (%s) %s", receiver, d.signature(m.Obj().(*types.Func)))
		}
	}
}

func (d *describer) fields(name string, s *types.Struct) {
	for i := range s.NumFields() {
		f := s.Field(i)
		inner, isStruct := f.Type().Underlying().(*types.Struct)
		switch {
		case f.Exported() && f.Embedded():
			d.add("type %s struct, embedded %s", name, d.text(f.Type()))
		case f.Exported():
			d.add("%s", strings.TrimSpace(fmt.Sprintf("type %s struct, %s %s %s", name, f.Name(), d.text(f.Type()), s.Tag(i))))
		case f.Embedded() && isStruct:
			d.fields(name, inner)
		}
	}
}
