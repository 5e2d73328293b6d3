package yamldoc

// HasPath reports whether the document gives a value other than null at a path.
func (d *Document) HasPath(path ...string) bool {
	n := d.root
	for _, key := range path {
		if n == nil {
			return false
		}
		_, n = step(n, key)
	}
	return n != nil && !isNull(resolve(n))
}
