//go:build !linux || android

package realpath

// isDirect has no quick way to tell here.
func isDirect(string) bool { return false }
