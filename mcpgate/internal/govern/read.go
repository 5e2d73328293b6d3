package govern

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"runtime"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/redact"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/tidy"
)

// CodeRefused is the JSON-RPC error for a refusal that cannot be a tool's result.
const CodeRefused = -32010

// ReadMethods are the requests that have a server hand out content with no tool
// call. Listings are not among them, so that a stopped client can still connect.
var ReadMethods = []string{"resources/read", "resources/subscribe", "prompts/get", "completion/complete"}

// A Read is one of the [ReadMethods].
type Read struct {
	Origin
	Method string
	// URI is the resource's, if there is one.
	URI string
}

// Screen returns why a read must not reach the server: it is stopped, or names a
// file on a denylist. Only a refusal is signed and recorded.
func (g *Gate) Screen(ctx context.Context, r Read) error {
	describe := func(o *judge.Options) {
		r.describe(o)
		o.Resource = true
		for _, path := range filesOf(r.URI) {
			o.Targets = append(o.Targets, intent.Target{Kind: intent.KindPath, Value: path, Operation: "read"})
		}
	}
	call := toolgate.Call{Tool: r.Method}
	arrival := judge.Arrival{Request: intent.Request{ToolName: call.Tool}, Bare: true, Options: new(judge.Options)}
	describe(arrival.Options)
	if judge.Of(g.Guard).Evaluate(ctx, g.Guard.Policy(), &arrival).Outcome.Verdict == gate.Allow {
		return nil
	}

	decision, err := g.Guard.DecideCall(ctx, call, judge.Option[toolgate.CallOption](describe))
	if err == nil && decision.Verdict == gate.Allow {
		return nil // in shadow mode
	}
	if err == nil {
		err = &toolgate.Denied{Decision: decision}
	}
	g.Log.Warn("request refused", "method", r.Method, "reason", err)
	return errors.New(advise(err))
}

// RedactsResources reports whether the policy's top result section takes anything out.
func (g *Gate) RedactsResources() bool { return g.resourceRedactor() != nil }

// RedactResource returns what the client may see of the result of resources/read.
func (g *Gate) RedactResource(result json.RawMessage) (json.RawMessage, error) {
	redactor := g.resourceRedactor()
	if redactor == nil {
		return result, nil
	}
	redacted, _, err := redactor.Resource(result)
	if err != nil {
		return nil, fmt.Errorf("the resource was withheld, since it could not be redacted: %w", err)
	}
	return redacted, nil
}

func (g *Gate) resourceRedactor() *redact.Redactor {
	rules := results.Of(g.Guard.Policy())
	if rules == nil || judge.Of(g.Guard).Shadow {
		return nil
	}
	return rules.Redactor
}

// filesOf returns every path that a server might open for a URI, since some parse
// it, and some only cut its scheme off. A URI with no scheme is taken for a path.
func filesOf(uri string) []string {
	// Parsers of URLs pass over these.
	uri = strings.TrimFunc(uri, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	uri = strings.NewReplacer("\t", "", "\n", "", "\r", "").Replace(uri)
	scheme, rest, hasScheme := strings.Cut(uri, ":")
	switch {
	case strings.EqualFold(scheme, "file"):
	case !hasScheme || len(scheme) == 1 || strings.ContainsAny(scheme, `/\`):
		rest = uri
	default:
		return nil
	}

	spellings := []string{rest}
	afterSlashes, hasHost := strings.CutPrefix(strings.ReplaceAll(rest, `\`, "/"), "//")
	if hasHost {
		_, afterHost, _ := strings.Cut(afterSlashes, "/")
		spellings = []string{afterSlashes, "/" + afterHost}
	}
	var files []string
	for _, spelling := range spellings {
		withoutQuery, _, _ := strings.Cut(strings.ReplaceAll(spelling, "#", "?"), "?")
		for _, path := range []string{spelling, withoutQuery} {
			files = append(files, fromDrive(path), fromDrive(unescape(path)))
		}
	}
	return tidy.Set(files)
}

// unescape decodes what it can, and leaves a stray % as it is.
func unescape(path string) string {
	parts := strings.Split(path, "%")
	for i, part := range parts[1:] {
		digits := min(len(part), 2)
		decoded, err := url.PathUnescape("%" + part[:digits])
		if err != nil {
			decoded = "%" + part[:digits]
		}
		parts[i+1] = decoded + part[digits:]
	}
	return strings.Join(parts, "")
}

// fromDrive takes /C:/a for C:/a where there are drives.
func fromDrive(path string) string {
	if runtime.GOOS == "windows" && len(path) > 2 && path[0] == '/' && path[2] == ':' {
		return path[1:]
	}
	return path
}
