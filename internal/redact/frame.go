package redact

// MCP is [Redactor.Result] for the result of MCP's tools/call, or a JSON-RPC error.
// Pointers start at structuredContent, and at each text content that is JSON. The
// protocol's own members keep their shape, whatever the keys are called.
func (r *Redactor) MCP(result []byte) ([]byte, int, error) {
	return r.document(result, func(w *walker) error { return w.frame((*walker).resultMember) })
}

// Output is [Redactor.Result] for a tool that gives text: a JSON string, or an
// object with that string as its result. Pointers start at the text, if it is JSON.
func (r *Redactor) Output(result []byte) ([]byte, int, error) {
	return r.document(result, func(w *walker) error { return w.frame((*walker).outputMember) })
}

func (w *walker) outputMember(name string) (known bool, err error) {
	if name != "result" {
		return false, nil
	}
	return true, w.payload()
}

// A layout walks the value of a member that the protocol names, and reports whether it is one.
type layout func(w *walker, name string) (known bool, err error)

// frame walks one of the protocol's objects. What it does not name there is the tool's data.
func (w *walker) frame(walkKnown layout) error {
	if w.decoder.PeekKind() != '{' {
		return w.payload()
	}
	var renamed int
	return w.members(func(name token) error {
		known, err := walkKnown(w, string(w.text(name)))
		if known {
			return err
		}
		return w.member(name, nil, &renamed)
	})
}

func (w *walker) resultMember(name string) (known bool, err error) {
	switch name {
	case "structuredContent":
		return true, w.payload()
	case "content":
		if w.decoder.PeekKind() != '[' {
			return true, w.payload()
		}
		return true, w.items(func(int) error { return w.frame((*walker).contentMember) })
	case "isError", "resultType", "requestState", "code":
		return true, w.keep()
	case "message":
		return true, w.value(nil)
	case "inputRequests": // the server's questions, whose forms must stay whole
		own := w.Redactor
		w.Redactor = &Redactor{rules: Rules{Secrets: own.rules.Secrets}, patterns: own.patterns}
		err = w.value(nil)
		w.Redactor = own
		return true, err
	}
	return false, nil
}

func (w *walker) contentMember(name string) (known bool, err error) {
	switch name {
	case "text":
		return true, w.payload()
	case "resource":
		return true, w.frame((*walker).contentMember)
	case "type", "mimeType", "size", "data", "blob": // the last two are base64, which a pattern would only break
		return true, w.keep()
	case "uri", "name", "title", "description", "annotations":
		return true, w.value(nil)
	}
	return false, nil
}

// payload walks a value at which pointers start.
func (w *walker) payload() error {
	if w.decoder.PeekKind() == '"' {
		return w.scalar(w.pointers)
	}
	return w.value(w.pointers)
}

// keep passes over a plain value.
func (w *walker) keep() error {
	if kind := w.decoder.PeekKind(); kind == '{' || kind == '[' {
		return w.value(nil)
	}
	return w.decoder.SkipValue()
}
