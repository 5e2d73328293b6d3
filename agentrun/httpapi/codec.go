package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/canon"
)

// object is a JSON object that is only ever written.
type object map[string]any

// A statusError is a failure that has its own status code.
type statusError struct {
	code    int
	message string
}

func (e statusError) Error() string { return e.message }

func badRequest(field, cause string) error {
	return statusError{http.StatusBadRequest, field + ": " + cause}
}

func statusOf(err error) int {
	if e, ok := errors.AsType[statusError](err); ok {
		return e.code
	}
	_, invalid := errors.AsType[*agentrun.InputError](err)
	switch {
	case invalid:
		return http.StatusBadRequest
	case errors.Is(err, agentrun.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, agentrun.ErrClosed):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

func fail(w http.ResponseWriter, err error) { respond(w, statusOf(err), object{"error": err.Error()}) }

func respond(w http.ResponseWriter, status int, body object) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(body) // it fails only if the client has gone
}

// A request is a call of a route, with its body read.
type request struct {
	*http.Request
	body []byte
}

func (r request) id(name string) agentrun.ID { return agentrun.ID(r.PathValue(name)) }

// decode reads the body strictly. No body stands for {}.
func (r request) decode(into any) error {
	if len(bytes.TrimSpace(r.body)) == 0 {
		return nil
	}
	if err := canon.Unmarshal(r.body, into); err != nil {
		return badRequest("body", err.Error())
	}
	return nil
}

// endpoint makes a handler of a function from a request to a JSON object.
func (s *server) endpoint(serve func(request) (object, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := s.readBody(w, r)
		var result object
		if err == nil {
			result, err = serve(request{r, body})
		}
		if err != nil {
			fail(w, err)
			return
		}
		respond(w, http.StatusOK, result)
	}
}

func (s *server) readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, s.MaxBodyBytes))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, statusError{http.StatusRequestEntityTooLarge, fmt.Sprintf("body: over the limit of %d bytes", s.MaxBodyBytes)}
	}
	if err != nil {
		return nil, badRequest("body", err.Error())
	}
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); len(body) > 0 && kind != "application/json" {
		return nil, statusError{http.StatusUnsupportedMediaType, "Content-Type: must be application/json"}
	}
	return body, nil
}

// cursorIn reads a cursor from the query, or returns agentrun.End if there is none.
func cursorIn(r *http.Request, name string) (agentrun.Cursor, error) {
	cursor, query := agentrun.End, r.URL.Query()
	if query.Has(name) {
		if err := cursor.UnmarshalText([]byte(query.Get(name))); err != nil {
			return 0, badRequest(name, err.Error())
		}
	}
	return cursor, nil
}
