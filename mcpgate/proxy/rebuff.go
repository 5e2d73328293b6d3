package proxy

import (
	"io"
	"maps"
	"net/http"
)

// maxRebuffBytes is how much of a rebuff's body is kept.
const maxRebuffBytes = 64 << 10

// A rebuff is the server's answer to a request of the proxy's own, when it is about
// the client's credentials or session. The client must see it, to sign in or start anew.
type rebuff struct {
	status int
	header http.Header
	body   []byte
}

// rebuffOf returns nil, and reads nothing, for any other answer.
func rebuffOf(resp *http.Response) *rebuff {
	switch resp.StatusCode {
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound:
		body, _ := io.ReadAll(io.LimitReader(resp.Body, maxRebuffBytes)) // the status is what counts
		return &rebuff{resp.StatusCode, resp.Header, body}
	}
	return nil
}

// passRebuff answers the client as the server would have.
func (x *exchange) passRebuff(r *rebuff) {
	body := r.body
	if m, f := lenient.parse(body); f == nil && m.failure != nil {
		body = errorResponse(x.message.id, m.failure)
	}
	header := x.headersForClient(r.header)
	x.writing.Lock()
	maps.Copy(x.w.Header(), header)
	x.writing.Unlock()
	x.respond(r.status, body)
}

// headersForClient returns the headers of the server's answer as the client gets them.
func (x *exchange) headersForClient(h http.Header) http.Header {
	h = endToEnd(h)
	if x.signIn != nil {
		x.signIn.Challenge(x.r, h)
	}
	return h
}

// errorResponse returns the response that carries a JSON-RPC error object.
func errorResponse(id, failure []byte) []byte {
	return with(with([]byte(`{"jsonrpc":"2.0"}`), "id", id), "error", failure)
}
