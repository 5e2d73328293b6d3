package typed

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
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
	target string
	query  url.Values
	header http.Header
	body   []byte
}

// request builds the operation's request, without credentials.
func (op operation) request(ctx context.Context, raw json.RawMessage) (*http.Request, error) {
	var params map[string]json.RawMessage
	if !document.IsNull(raw) && json.Unmarshal(raw, &params) != nil {
		return nil, errors.New("the params must be an object")
	}
	d := draft{target: op.Target, query: url.Values{}, header: http.Header{"User-Agent": {"decision-gate/0.1"}}}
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
	req.Header, req.URL.RawQuery = d.header, d.query.Encode()
	return req, nil
}

func (d *draft) bind(b binding, raw json.RawMessage) error {
	if b.In == inBody {
		d.body = raw
		d.header.Set("Content-Type", jsonType)
		return nil
	}
	value, err := document.Tree(raw)
	if err != nil {
		return err
	}
	items, many := value.([]any)
	if !many || b.In != inQuery {
		items = []any{value}
	}
	for _, item := range items {
		text, ok := scalarText(item)
		switch {
		case !ok:
			return errors.New("must be a string, a number or a boolean")
		case b.In == inQuery:
			d.query.Add(b.Name, text)
		case b.In == inHeader && strings.ContainsFunc(text, unicode.IsControl):
			return errors.New("must have no control characters")
		case b.In == inHeader:
			d.header.Set(b.Name, text)
		case text == "" || slices.ContainsFunc(strings.Split(text, "/"), func(s string) bool { return s == "." || s == ".." }):
			return errors.New(`must not be empty, "." or ".."`) // some servers decode %2F before they route
		default:
			d.target = strings.ReplaceAll(d.target, "{"+b.Name+"}", url.PathEscape(text))
		}
	}
	return nil
}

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
