package redact

// Resource is [Redactor.MCP] for the result of resources/read.
func (r *Redactor) Resource(result []byte) ([]byte, int, error) {
	return r.document(result, func(w *walker) error { return w.frame((*walker).resourceMember) })
}

func (w *walker) resourceMember(name string) (known bool, err error) {
	if name == "contents" {
		name = "content" // whose items have the same members
	}
	return w.resultMember(name)
}
