package document

import (
	"errors"
	"strings"
)

// IsToken reports whether s is an HTTP token, such as a header's name.
func IsToken(s string) bool {
	const characters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789!#$%&'*+-.^_`|~"
	return s != "" && strings.Trim(s, characters) == ""
}

// CorrelationID trims an id, and refuses one that could not travel in a header.
func CorrelationID(id string) (string, error) {
	if id = strings.TrimSpace(id); len(id) > 128 || !IsToken(id) {
		return "", errors.New("a correlation id must be 1 to 128 HTTP token characters")
	}
	return id, nil
}
