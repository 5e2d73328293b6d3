package toolrun

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
)

const (
	redacted   = "[REDACTED]"
	maxQuote   = 400  // bytes of a tool's standard error or error body
	maxMessage = 4096 // bytes of any text in an Error
)

// secretValues holds every spelling of the secrets that were resolved for a call.
// They are pointers, so that printing a Call shows none.
type secretValues []*string

func (s *secretValues) add(secret string) {
	raw := []byte(secret)
	spellings := []string{
		secret, url.QueryEscape(secret), url.PathEscape(secret), strings.ReplaceAll(url.QueryEscape(secret), "+", "%20"),
		inJSON(secret, true), inJSON(secret, false), strings.ReplaceAll(inJSON(secret, false), "/", `\/`),
	}
	for _, enc := range []*base64.Encoding{base64.StdEncoding, base64.URLEncoding} {
		padded := enc.EncodeToString(raw)
		spellings = append(spellings, padded, strings.TrimRight(padded, "="), url.QueryEscape(padded))
	}
	for _, spelling := range spellings {
		if spelling != "" && !slices.ContainsFunc(*s, func(known *string) bool { return *known == spelling }) {
			*s = append(*s, &spelling)
		}
	}
}

// inJSON returns text as it stands between the quotes of a JSON string.
func inJSON(text string, escapeHTML bool) string {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(escapeHTML)
	_ = enc.Encode(text) // a string always encodes
	return string(b.Bytes()[1 : b.Len()-2])
}

// hide replaces the secrets in text. It marks them all before it replaces any,
// since one may overlap another or be a part of the replacement.
func (s secretValues) hide(text string) string {
	var secret []bool
	for _, value := range s {
		for from := 0; ; {
			at := strings.Index(text[from:], *value)
			if at < 0 {
				break
			}
			if secret == nil {
				secret = make([]bool, len(text))
			}
			for i := range len(*value) {
				secret[from+at+i] = true
			}
			from += at + len(*value)
		}
	}
	if secret == nil {
		return text
	}
	var b strings.Builder
	for i := range len(text) {
		if !secret[i] {
			b.WriteByte(text[i])
		} else if i == 0 || !secret[i-1] {
			b.WriteString(redacted)
		}
	}
	return b.String()
}

// credentialShapes find what looks like a credential. Group 1 is kept.
var credentialShapes = sync.OnceValue(func() []*regexp.Regexp {
	return []*regexp.Regexp{
		regexp.MustCompile(`(?i)(bearer\s+)\S+`),
		regexp.MustCompile(`(?i)((?:authorization|x-api-key)"?:\s*"?(?:(?:bearer|basic)\s+)?)\S+`),
		regexp.MustCompile(`(?i)((?:api[_-]?key|secret|password|token)"\s*:\s*")(?:[^"\\]|\\.)+`),
		regexp.MustCompile(`(?i)((?:api[_-]?key|secret|password|token)\s*[=:]\s*)\S+`),
		regexp.MustCompile(`()\bsk-[A-Za-z0-9_-]{10,}`),
	}
})

// clean hides the secrets, then whatever looks like one, and only then cuts.
func (s secretValues) clean(text string, limit int) string {
	text = cut(strings.TrimSpace(s.hide(text)), 4*maxMessage) // bounds the patterns' work
	for _, shape := range credentialShapes() {
		text = shape.ReplaceAllString(text, "${1}"+redacted)
	}
	return cut(text, limit)
}

func cut(text string, limit int) string {
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}
