package typed

import (
	"mime"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/toolgate/toolgate/internal/guardedhttp"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

const (
	jsonType = "application/json"
	formType = "application/x-www-form-urlencoded"
)

func mediaType(header string) string {
	name, _, _ := mime.ParseMediaType(header)
	return name
}

func isJSON(contentType string) bool {
	name := mediaType(contentType)
	return name == jsonType || strings.HasSuffix(name, "+json")
}

// extract sets the evidence's value from a reply whose status is allowed.
func (op operation) extract(reply guardedhttp.Reply, secrets []string, evidence *scenario.Evidence) *failure {
	var value any
	contentType, bodiless := op.contentType(reply), len(op.ContentTypes) == 0 || op.Method == http.MethodHead || reply.Status == http.StatusNoContent
	echo := failf("response_invalid", "the reply holds a credential, which must not be logged")
	switch {
	case len(reply.Body) == 0 && bodiless: // null
	case isJSON(contentType):
		var err error
		if value, err = document.Parse(reply.Body, false); err != nil {
			return failf("response_invalid", "the reply is not strict JSON")
		}
	case reveals(string(reply.Body), secrets):
		return echo
	case !utf8.Valid(reply.Body) && op.Extraction.Kind == extractBody:
		evidence.Value, evidence.ContentType = scenario.BytesValue(reply.Body), &contentType
		return nil
	default:
		value = string(reply.Body)
	}
	if op.Extraction.Kind == extractPointer {
		keys, _ := jsonptr.Parse(op.Extraction.Pointer) // checked with the profile
		var found bool
		if value, found = document.Lookup(value, keys); !found {
			return failf("pointer_not_found", "the reply has nothing at %s", op.Extraction.Pointer)
		}
	}
	data, err := document.MarshalTree(value)
	switch {
	case err != nil:
		return failf("response_invalid", "%v", err)
	case reveals(string(data), secrets):
		return echo
	}
	evidence.Value, evidence.ContentType = scenario.JSONValue(data), &contentType
	return nil
}

// contentType returns the reply's type if the operation declares it. Any other
// reply must be JSON, whatever it is labelled.
func (op operation) contentType(reply guardedhttp.Reply) string {
	name := mediaType(reply.Header.Get("Content-Type"))
	for _, declared := range op.ContentTypes {
		if matched, _ := path.Match(declared, name); matched {
			return name
		}
	}
	return jsonType
}

// reveals reports whether text holds a secret as it is, or as JSON or a URL would
// spell it. A very short secret would match by chance.
func reveals(text string, secrets []string) bool {
	return slices.ContainsFunc(secrets, func(secret string) bool {
		quoted, _ := document.MarshalTree(secret)
		return len(secret) >= 6 && (strings.Contains(text, secret) || strings.Contains(text, url.QueryEscape(secret)) ||
			strings.Contains(text, string(quoted[1:len(quoted)-1])))
	})
}
