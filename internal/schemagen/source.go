package main

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
)

const module = "github.com/toolgate/toolgate"

// A source reads what reflection cannot see: comments and constants.
type source struct {
	root      string
	read      map[string]bool     // by import path
	comments  map[string]string   // by "path.Type" and "path.Type.Field"
	constants map[string][]string // by "path.Type"
	err       error
}

func newSource(root string) *source {
	return &source{root, map[string]bool{}, map[string]string{}, map[string][]string{}, nil}
}

func (s *source) key(t reflect.Type) string {
	if dir, ours := strings.CutPrefix(t.PkgPath(), module); ours && !s.read[t.PkgPath()] {
		s.read[t.PkgPath()] = true
		s.err = errors.Join(s.err, s.readPackage(t.PkgPath(), filepath.Join(s.root, dir)))
	}
	name, _, _ := strings.Cut(t.Name(), "[")
	return t.PkgPath() + "." + name
}

func (s *source) comment(t reflect.Type, field string) string {
	return s.comments[strings.TrimSuffix(s.key(t)+"."+field, ".")]
}

// values returns what a string type's Values method lists, or else its exported constants.
func (s *source) values(t reflect.Type) []string {
	method := reflect.Zero(t).MethodByName("Values")
	if !method.IsValid() {
		return s.constants[s.key(t)]
	}
	var values []string
	for _, v := range method.Call(nil)[0].Seq2() {
		values = append(values, v.String())
	}
	return values
}

func (s *source) readPackage(importPath, dir string) error {
	names, err := filepath.Glob(filepath.Join(dir, "*.go"))
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ParseComments)
		if err != nil {
			return err
		}
		for _, decl := range file.Decls {
			if general, ok := decl.(*ast.GenDecl); ok {
				s.readDecl(importPath+".", general)
			}
		}
	}
	return err
}

func (s *source) readDecl(prefix string, decl *ast.GenDecl) {
	for _, spec := range decl.Specs {
		switch spec := spec.(type) {
		case *ast.TypeSpec:
			key := prefix + spec.Name.Name
			s.comments[key] = prose(spec.Doc, decl.Doc)
			if body, ok := spec.Type.(*ast.StructType); ok {
				for _, field := range body.Fields.List {
					for _, name := range field.Names {
						s.comments[key+"."+name.Name] = prose(field.Doc, field.Comment)
					}
				}
			}
		case *ast.ValueSpec:
			typeName, typed := spec.Type.(*ast.Ident)
			if decl.Tok != token.CONST || !typed || len(spec.Values) != 1 || typeName.IsExported() && !spec.Names[0].IsExported() {
				continue
			}
			if literal, ok := spec.Values[0].(*ast.BasicLit); ok && literal.Kind == token.STRING {
				value, _ := strconv.Unquote(literal.Value) // the compiler has checked it
				s.constants[prefix+typeName.Name] = append(s.constants[prefix+typeName.Name], value)
			}
		}
	}
}

// prose returns the first comment that there is, as one line without doc links.
func prose(groups ...*ast.CommentGroup) string {
	for _, group := range groups {
		if words := strings.Fields(group.Text()); len(words) > 0 {
			return strings.NewReplacer("[]", "[]", "[", "", "]", "").Replace(strings.Join(words, " "))
		}
	}
	return ""
}
