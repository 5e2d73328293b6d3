// Package version says which versions of the tool contract are understood.
package version

import "strings"

// Current is the version that is written.
const Current = "v1"

// Supported reports whether a version is blank, v1 or a minor version of it.
func Supported(version string) bool {
	version = strings.ToLower(strings.TrimSpace(version))
	if minor, ok := strings.CutPrefix(version, Current+"."); ok {
		return minor != "" && strings.Trim(minor, "0123456789") == ""
	}
	return version == "" || version == Current
}
