package service

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/textfile"
)

// A request is one that has been let in.
type request struct {
	*http.Request
	caller
	writer  http.ResponseWriter
	maxBody int64
}

// decode reads a body that has only these members. One that is misspelled must not
// pass for one that is absent: "arguments" would be judged as a call with none.
func decode[Body any](r *request, members ...string) (Body, error) {
	body, text, err := decodeOpen[Body](r)
	if err != nil {
		return body, err
	}
	jsonptr.Members(text, func(name, _ []byte) {
		if err == nil && !slices.Contains(members, string(name)) {
			err = badRequest("the body has the unknown member %.40q; it takes %s", name, strings.Join(members, ", "))
		}
	})
	return body, err
}

// decodeOpen reads a body that is one strict JSON object, and ignores unknown members.
func decodeOpen[Body any](r *request) (body Body, text []byte, err error) {
	text, err = r.readBody()
	if err != nil {
		return body, nil, err
	}
	text, err = textfile.UTF8(text)
	if err != nil {
		return body, nil, badRequest("the body: %v", err)
	}
	if !isObject(text) {
		return body, nil, badRequest("the body must be a JSON object")
	}
	limits := canon.Limits{MaxBytes: r.maxBody}
	if err := limits.Unmarshal(text, &body); err != nil {
		return body, nil, badRequest("the body: %v", err)
	}
	return body, text, nil
}

func (r *request) readBody() ([]byte, error) {
	tooLarge := func() error {
		return failure{http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over the limit of %d bytes", r.maxBody)}
	}
	if r.ContentLength > r.maxBody {
		return nil, tooLarge()
	}
	kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if kind != jsonType {
		return nil, badRequest("send a JSON object, with the header Content-Type: %s", jsonType)
	}

	// A writer that cannot set deadlines leaves slow senders to the host's server.
	connection := http.NewResponseController(r.writer)
	deadline, _ := r.Context().Deadline()
	_ = connection.SetReadDeadline(deadline)
	text, err := io.ReadAll(http.MaxBytesReader(r.writer, r.Body, r.maxBody))
	if _, isOver := errors.AsType[*http.MaxBytesError](err); isOver {
		return nil, tooLarge()
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, failure{http.StatusRequestTimeout, "the body did not arrive in time"}
	}
	if err != nil {
		return nil, badRequest("the body: %v", err)
	}
	_ = connection.SetReadDeadline(time.Time{})
	return text, nil
}

// query reads a query that has only these parameters, each at most once, so that
// a misspelled filter does not pass for none.
func (r *request) query(names ...string) (url.Values, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, badRequest("the query: %v", err)
	}
	for name, given := range values {
		if !slices.Contains(names, name) {
			return nil, badRequest("the query has the unknown parameter %.40q; it takes %s", name, strings.Join(names, ", "))
		}
		if len(given) > 1 {
			return nil, badRequest("%s: give it once", name)
		}
	}
	return values, nil
}

func isObject(value []byte) bool {
	return exact.KindOf(bytes.TrimSpace(value)) == exact.Object
}

// isAbsent takes null for a member that is left out, as many encoders write it.
func isAbsent(value []byte) bool { return len(value) == 0 || string(value) == "null" }
