package cli

import (
	"regexp"
	"strings"
)

// hidePasswords masks the password of a database's URL, which an error may quote
// when it was typed in the place of a file or an operand.
func hidePasswords(message string) string {
	if !strings.Contains(message, ":/") {
		return message
	}
	// The manual's own form stays, since messages teach it.
	const placeholder = "USER:PASSWORD@"
	login := regexp.MustCompile(`(?i)(postgres(?:ql)?://?[^\s:/]*:)\S*@`)
	return login.ReplaceAllStringFunc(message, func(found string) string {
		if strings.HasSuffix(found, placeholder) {
			return found
		}
		return login.ReplaceAllString(found, "${1}***@")
	})
}
