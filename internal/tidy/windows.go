package tidy

import "strings"

// UnderOnItsSystem is [Under], but below a drive it ignores letter case, as Windows does.
func UnderOnItsSystem(p, root string) bool {
	hasDrive := IsAbs(root) && root[0] != '/'
	if hasDrive && len(p) >= len(root) && strings.EqualFold(p[:len(root)], root) {
		root = p[:len(root)]
	}
	return Under(p, root)
}
