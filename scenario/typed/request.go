package typed

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A draft is a request while its params are put in.
type draft struct {
	target  string
	query   map[string][]string // the escaped pairs of each parameter
	cookies []string
	header  http.Header
	body    []byte
}

// request builds the operation's request, without credentials.
func (op operation) request(ctx context.Context, raw json.RawMessage) (*http.Request, error) {
	var params map[string]json.RawMessage
	if !document.IsNull(raw) && json.Unmarshal(raw, &params) != nil {
		return nil, errors.New("the params must be an object")
	}
	d := draft{target: op.Target, query: map[string][]string{}, header: http.Header{"User-Agent": {"decision-gate/0.1"}}}
	if len(op.ContentTypes) > 0 {
		d.header.Set("Accept", strings.Join(op.ContentTypes, ", "))
	}
	for _, b := range op.Bindings {
		var err error
		if value := params[b.Param]; !document.IsNull(value) {
			err = d.bind(b, value)
		} else if b.Required {
			err = errors.New("is required")
		}
		if err != nil {
			return nil, fmt.Errorf("the param %.100q %w", b.Param, err)
		}
	}
	if strings.ContainsAny(d.target, "{}") {
		return nil, errors.New("a variable of the target has no param")
	}
	req, err := http.NewRequestWithContext(ctx, op.Method, d.target, bytes.NewReader(d.body))
	if err != nil {
		return nil, err
	}
	if d.cookies != nil {
		d.header.Set("Cookie", strings.Join(d.cookies, "; "))
	}
	req.Header = d.header
	req.URL.RawQuery = d.rawQuery(op.Query)
	return req, nil
}

// rawQuery puts the parameters, by name, after the operation's fixed query.
func (d *draft) rawQuery(fixed string) string {
	var pairs []string
	if fixed != "" {
		pairs = append(pairs, fixed)
	}
	for _, name := range slices.Sorted(maps.Keys(d.query)) {
		pairs = append(pairs, d.query[name]...)
	}
	return strings.Join(pairs, "&")
}

func (d *draft) bind(b binding, raw json.RawMessage) error {
	value, err := document.Tree(raw)
	if err != nil {
		return err
	}
	if b.In != inBody && b.MediaType != "" {
		text, _ := document.MarshalTree(value) // made of decoded JSON
		value = string(text)
	}
	switch b.In {
	case inBody:
		return d.bindBody(b, raw, value)
	case inPath:
		return d.bindPath(b, value)
	case inHeader:
		return d.bindHeader(b, value)
	case inCookie:
		pairs, err := b.pairs(value, url.PathEscape)
		d.cookies = append(d.cookies, pairs...)
		return err
	}
	pairs, err := b.pairs(value, url.QueryEscape)
	d.query[b.Name] = append(d.query[b.Name], pairs...)
	return err
}

func (d *draft) bindPath(b binding, value any) error {
	parts, err := partsOf(value)
	if err != nil {
		return err
	}
	// Some servers decode %2F before they route.
	plain := b.text(parts, verbatim)
	climbs := slices.ContainsFunc(strings.Split(plain, "/"), func(s string) bool { return s == "." || s == ".." })
	if plain == "" || climbs {
		return errors.New(`must not be empty, "." or ".."`)
	}
	d.target = strings.ReplaceAll(d.target, "{"+b.Name+"}", b.text(parts, url.PathEscape))
	return nil
}

func (d *draft) bindHeader(b binding, value any) error {
	parts, err := partsOf(value)
	if err != nil {
		return err
	}
	text := b.text(parts, verbatim)
	if strings.ContainsFunc(text, unicode.IsControl) {
		return errors.New("must have no control characters")
	}
	d.header.Set(b.Name, text)
	return nil
}

func (d *draft) bindBody(b binding, raw json.RawMessage, value any) error {
	d.header.Set("Content-Type", cmp.Or(b.MediaType, jsonType))
	if b.MediaType != formType {
		d.body = raw
		return nil
	}
	fields, isObject := value.(map[string]any)
	if !isObject {
		return errors.New("must be an object")
	}
	var form []string
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		field := binding{In: inBody, Name: name, Style: b.Style}
		pairs, err := field.pairs(fields[name], url.QueryEscape)
		if err != nil {
			return fmt.Errorf("has a member %.100q that %w", name, err)
		}
		form = append(form, pairs...)
	}
	d.body = []byte(strings.Join(form, "&"))
	return nil
}

func verbatim(text string) string { return text }

func scalarText(value any) (string, bool) {
	switch value := value.(type) {
	case string:
		return value, true
	case json.Number:
		return string(value), true
	case bool:
		return strconv.FormatBool(value), true
	}
	return "", false
}
