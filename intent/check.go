package intent

import (
	"errors"
	"strconv"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

var (
	errRequired = errors.New("a value is required")
	errNegative = errors.New("the number must not be negative")
)

// in puts an error under a field, so that its pointer grows on the way out and
// costs nothing when there is no error.
func in(field string, err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*canon.Error](err); ok {
		return &canon.Error{Pointer: "/" + field + e.Pointer, Err: e.Err}
	}
	if f, ok := errors.AsType[*rfc8785.Fault](err); ok {
		return &canon.Error{Pointer: "/" + field + f.Pointer, Err: f.Err}
	}
	return &canon.Error{Pointer: "/" + field, Err: err}
}

// each normalises a copy of every item of a list.
func each[T any](field string, items []T, normalize func(*T) error) ([]T, error) {
	if len(items) == 0 {
		return nil, nil
	}
	out := append(make([]T, 0, len(items)), items...)
	for i := range out {
		if err := normalize(&out[i]); err != nil {
			return nil, in(field, in(strconv.Itoa(i), err))
		}
	}
	return out, nil
}

// optional replaces the value that p points to with a normalised copy.
func optional[T any](field string, p **T, normalize func(*T) error) error {
	if *p == nil {
		return nil
	}
	*p = new(**p)
	return in(field, normalize(*p))
}

func trimAll(fields ...*string) {
	for _, s := range fields {
		if *s != "" {
			*s = tidy.Trim(*s)
		}
	}
}

func required[S ~string](field string, s *S, clean func(S) S) error {
	if *s = clean(*s); *s == "" {
		return in(field, errRequired)
	}
	return nil
}

// enum lower-cases a value, which must then be empty or one of the choices.
func enum[S ~string](field string, s *S, choices []S) error {
	if *s == "" {
		return nil
	}
	if *s = tidy.Lower(*s); *s == "" {
		return nil
	}
	return in(field, wire.OneOf(*s, choices...))
}

func digestField(field string, d *canon.Digest) (err error) {
	if *d = tidy.Trim(*d); *d != "" {
		*d, err = canon.ParseDigest(string(*d))
	}
	return in(field, err)
}

func notNegative(field string, n int64) error {
	if n < 0 {
		return in(field, errNegative)
	}
	return nil
}
