package redact

import (
	"bytes"
	"regexp"
	"sync"
)

// An alphabet is a set of bytes.
type alphabet [256]bool

func alphabetOf(letters string) *alphabet {
	a := new(alphabet)
	for _, letter := range []byte(letters) {
		a[letter] = true
	}
	return a
}

// run returns how many of text's first bytes are in the alphabet.
func (a *alphabet) run(text []byte) int {
	for i, b := range text {
		if !a[b] {
			return i
		}
	}
	return len(text)
}

const (
	digits   = "0123456789"
	capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	letters  = capitals + "abcdefghijklmnopqrstuvwxyz"
)

var (
	decimal      = alphabetOf(digits)
	upperCase    = alphabetOf(capitals + digits)
	alphanumeric = alphabetOf(letters + digits)
	word         = alphabetOf(letters + digits + "_")
	base64URL    = alphabetOf(letters + digits + "_-")
	base64Plain  = alphabetOf(letters + digits + "+/=")
	endsURL      = alphabetOf(" \t\r\n\"<>`")
)

// A tokenShape is how an issuer spells its tokens: a prefix, and at least so many
// bytes of an alphabet.
type tokenShape struct {
	prefixes []string
	body     *alphabet
	least    int
	// dotted says that more of the token may follow a full stop.
	dotted bool
	// distinct says that no word ends in the prefix, so it counts even in the middle of one.
	distinct bool
}

var tokenShapes = []tokenShape{
	// AWS
	{prefixes: []string{"AKIA", "ASIA", "ABIA", "ACCA"}, body: upperCase, least: 16},
	{prefixes: []string{"ABSK", "IQoJb3JpZ2lu", "FwoGZXIvYXdz"}, body: base64Plain, least: 100},
	// GitHub
	{prefixes: []string{"ghp_", "gho_", "ghu_", "ghs_", "ghr_", "github_pat_"}, body: word, least: 30, distinct: true},
	// GitLab
	{
		prefixes: []string{"glpat-", "gldt-", "glrt-", "glrtr-", "glcbt-", "glptt-", "gloas-", "glft-", "glimt-", "glagent-", "glsoat-", "glffct-", "glwt-"},
		body:     base64URL, least: 20, dotted: true, distinct: true,
	},
	// Slack
	{
		prefixes: []string{"xoxe.xoxb-", "xoxe.xoxp-", "xoxb-", "xoxp-", "xoxa-", "xoxr-", "xoxs-", "xoxe-", "xoxc-", "xoxd-", "xapp-1-"},
		body:     base64URL, least: 20, distinct: true,
	},
	// Stripe
	{prefixes: []string{"sk_live_", "sk_test_", "rk_live_", "rk_test_", "whsec_"}, body: alphanumeric, least: 16},
	// Google
	{prefixes: []string{"AIza"}, body: base64URL, least: 35},
	{prefixes: []string{"GOCSPX-", "ya29.c.", "ya29."}, body: base64URL, least: 20, dotted: true},
	// OpenAI and Anthropic
	{prefixes: []string{"sk-proj-", "sk-svcacct-", "sk-admin-", "sk-None-", "sk-ant-"}, body: base64URL, least: 20},
	{prefixes: []string{"sk-"}, body: alphanumeric, least: 32},
}

const (
	jwtStart    = "eyJ" // {" in base64
	keyStart    = "-----BEGIN "
	urlStart    = "://"
	awsKeyLabel = "secret_access_key"
)

// startPairs holds the first two bytes of all that a secret can start with, so
// that most of a text costs one look-up a byte.
var startPairs = sync.OnceValue(func() *[1 << 16]bool {
	pairs := new([1 << 16]bool)
	starts := []string{jwtStart, keyStart, urlStart, "se", "Se", "SE"}
	for _, shape := range tokenShapes {
		starts = append(starts, shape.prefixes...)
	}
	for _, start := range starts {
		pairs[pairAt([]byte(start), 0)] = true
	}
	return pairs
})

func pairAt(text []byte, i int) uint16 { return uint16(text[i])<<8 | uint16(text[i+1]) }

// appendSecrets finds the secrets in text, in time that is linear in its length.
func appendSecrets(edits []edit, text []byte) []edit {
	const shortest = len("://:p@")
	noJWTBefore := 0
	canStart := startPairs()
	for i := 0; i+shortest <= len(text); i++ {
		if !canStart[pairAt(text, i)] {
			continue
		}
		rest := text[i:]
		var skip, size int // of the secret, from i
		switch {
		case hasPrefix(rest, keyStart):
			size = privateKeySize(rest)
		case hasPrefix(rest, urlStart):
			skip, size = findPassword(rest)
		case hasPrefix(rest, jwtStart):
			if i >= noJWTBefore && startsWord(text, i) {
				size = jwtSize(rest)
				noJWTBefore = i + base64URL.run(rest)
			}
		case rest[0]|0x20 == 's' && rest[1]|0x20 == 'e':
			skip, size = findAWSSecret(rest)
		default:
			size = tokenSize(rest, startsWord(text, i))
		}
		if size > 0 && string(rest[skip:skip+size]) != Mark {
			edits = append(edits, edit{i + skip, i + skip + size, Mark})
			i += skip + size - 1
		}
	}
	return edits
}

func hasPrefix(text []byte, prefix string) bool {
	return len(text) >= len(prefix) && string(text[:len(prefix)]) == prefix
}

// escapeEnd matches the end of an escape in quoted text, in a URL or for a terminal.
var escapeEnd = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(\\[nrt]|\\u[[:xdigit:]]{4}|%[[:xdigit:]]{2}|\[[0-9;]*m)$`)
})

// startsWord reports whether no letter or digit stands before text[i], other than an escape's.
func startsWord(text []byte, i int) bool {
	if i == 0 || !alphanumeric[text[i-1]] {
		return true
	}
	before := text[max(i-12, 0):i]
	return bytes.ContainsAny(before, `\%[`) && escapeEnd().Match(before)
}

func tokenSize(text []byte, startsWord bool) int {
	for i := range tokenShapes {
		shape := &tokenShapes[i]
		if !startsWord && !shape.distinct {
			continue
		}
		for _, prefix := range shape.prefixes {
			if !hasPrefix(text, prefix) {
				continue
			}
			if size := shape.bodySize(text[len(prefix):]); size > 0 {
				return len(prefix) + size
			}
		}
	}
	return 0
}

func (s *tokenShape) bodySize(text []byte) int {
	size := s.body.run(text)
	if size < s.least {
		return 0
	}
	if s.dotted {
		size += dottedSize(text[size:])
	}
	return size
}

// dottedSize measures parts in base64 that each follow a full stop.
func dottedSize(text []byte) (size int) {
	for hasPrefix(text[size:], ".") {
		part := base64URL.run(text[size+1:])
		if part == 0 {
			break
		}
		size += 1 + part
	}
	return size
}

// jwtSize measures a header and its parts. A signed token has two, the last of
// which may be empty, and an encrypted one four, the first of which may be.
func jwtSize(text []byte) int {
	const leastHeader = len("eyJhbGciOiIifQ") // {"alg":""}
	header := base64URL.run(text)
	if header < leastHeader {
		return 0
	}
	if hasPrefix(text[header:], "..") && dottedSize(text[header+1:]) > 0 {
		return header + 1 + dottedSize(text[header+1:])
	}
	parts := dottedSize(text[header:])
	end := header + parts
	switch {
	case bytes.Count(text[header:end], []byte(".")) >= 2:
		return end
	case !hasPrefix(text[header:], "."+jwtStart):
		return 0
	case hasPrefix(text[end:], "."): // unsigned
		return end + 1
	}
	return end // cut short
}

var (
	keyBegin = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^-----BEGIN [A-Z0-9 ]{0,40}PRIVATE KEY( BLOCK)?-----`)
	})
	keyEnd = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`-----END [A-Z0-9 ]{0,40}PRIVATE KEY( BLOCK)?-----`)
	})
)

// privateKeySize measures a key block. One that was cut short lasts to the end of the text.
func privateKeySize(text []byte) int {
	if !keyBegin().Match(text[:min(len(text), 100)]) {
		return 0
	}
	end := keyEnd().FindIndex(text)
	if end == nil {
		return len(text)
	}
	return end[1]
}

// findPassword finds the password of a URL, in text that starts after the scheme.
// People paste passwords with /, ? and @ unescaped, so those may be in it.
func findPassword(text []byte) (skip, size int) {
	var colon, portEnd, at int
	for i := len(urlStart); i < len(text) && !endsURL[text[i]] && !hasPrefix(text[i:], urlStart); i++ {
		b := text[i]
		endsHost := b == '/' || b == '?' || b == '#'
		switch {
		case colon == 0 && (endsHost || b == '['):
			return 0, 0
		case colon == 0 && b == ':':
			colon = i
			portEnd = i + 1 + decimal.run(text[i+1:])
		case colon > 0 && b == '@':
			at = i
		case at > 0 && (endsHost || b == ','):
			return colon + 1, at - colon - 1
		case endsHost && i == portEnd:
			return 0, 0
		}
	}
	if at == 0 {
		return 0, 0
	}
	return colon + 1, at - colon - 1
}

var awsSecret = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(?i:secret_?access_?key)[\\"' ]{0,4}[=:][\\"' ]{0,4}([A-Za-z0-9+/]{40,})`)
})

// findAWSSecret finds a secret access key, which has no prefix, by the name before it.
func findAWSSecret(text []byte) (skip, size int) {
	const start = "secret"
	if len(text) < len(awsKeyLabel) || !bytes.EqualFold(text[:len(start)], []byte(start)) {
		return 0, 0
	}
	match := awsSecret().FindSubmatchIndex(text[:min(len(text), 100)])
	if match == nil {
		return 0, 0
	}
	return match[2], match[3] - match[2]
}

// namesAWSSecret reports whether a member's folded name says that it holds a secret access key.
func namesAWSSecret(name []byte) bool {
	return bytes.HasSuffix(name, []byte(awsKeyLabel)) || bytes.HasSuffix(name, []byte("secretaccesskey"))
}
