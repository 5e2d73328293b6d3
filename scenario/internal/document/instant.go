package document

import (
	"regexp"
	"strings"
	"time"
)

// The time package alone is both laxer than RFC 3339 and stricter.
var instantForm = regexp.MustCompile(`^\d{4}-\d\d-\d\d[Tt]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]([01]\d|2[0-3]):[0-5]\d)$`)

// Instant reads an RFC 3339 date-time. A leap second is the last moment of the
// second before it.
func Instant(text string) (time.Time, bool) {
	form := instantForm.FindStringSubmatch(text)
	if form == nil {
		return time.Time{}, false
	}
	if text[17:19] == "60" {
		text = text[:17] + "59.999999999" + form[2]
	}
	t, err := time.Parse(time.RFC3339Nano, strings.ToUpper(text))
	return t, err == nil
}
