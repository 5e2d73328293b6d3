package service

import (
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

const jsonType = "application/json"

// A reply is a whole answer.
type reply struct {
	status      int
	contentType string
	body        []byte
	saveAs      string // the name of a file to download
}

func ok[Body any](body Body) (reply, error) { return replyWith(http.StatusOK, body) }

func replyWith[Body any](status int, body Body) (reply, error) {
	text, err := json.Marshal(body, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return reply{}, err
	}
	return reply{status: status, contentType: jsonType, body: append(text, '\n')}, nil
}

func (a reply) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", a.contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(a.body)))
	if a.saveAs != "" {
		w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": a.saveAs}))
	}
	w.WriteHeader(a.status)
	_, _ = w.Write(a.body) // it fails only if the client has gone
}

// A failure is an error whose words are for the client.
type failure struct {
	status  int
	message string
}

func (f failure) Error() string { return f.message }

func badRequest(format string, args ...any) error {
	return failure{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

type errorAnswer struct {
	Error string `json:"error"`
}

func (s *Service) fail(w http.ResponseWriter, r *http.Request, err error) {
	f := s.failureOf(r, err)
	if f.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	answer, _ := replyWith(f.status, errorAnswer{Error: f.message}) // a string always encodes
	answer.write(w)
}

// failureOf says what the client is told of an error. The server's own troubles go
// to its log instead, since they name its files and hosts.
func (s *Service) failureOf(r *http.Request, err error) failure {
	if f, isForClient := errors.AsType[failure](err); isForClient {
		return f
	}
	if !errors.Is(err, context.Canceled) {
		s.opts.Logger.Error("a request failed", "route", r.Pattern, "error", err)
	}
	switch {
	case errors.Is(err, store.ErrUnavailable):
		return failure{http.StatusServiceUnavailable, "the store did not answer; try again"}
	case errors.Is(err, evidence.ErrUnavailable):
		return failure{http.StatusServiceUnavailable, "the database of evidence did not answer; try again"}
	case errors.Is(err, evidence.ErrNoQuorum):
		return failure{http.StatusServiceUnavailable, "too few witnesses cosigned the checkpoint; try again"}
	case isUntrusted(err):
		return failure{http.StatusInternalServerError, "the evidence does not verify, and may have been changed; the server's log says where"}
	case isInterrupted(err):
		return failure{http.StatusServiceUnavailable, "the request was not answered in time; try again"}
	case errors.Is(err, toolgate.ErrClosed):
		return failure{http.StatusServiceUnavailable, "the server is stopping; try again"}
	}
	return failure{http.StatusInternalServerError, "the request failed; the server's log says why"}
}

func isUntrusted(err error) bool {
	return errors.Is(err, session.ErrDamaged) || errors.Is(err, evidence.ErrForked) || errors.Is(err, evidence.ErrLostHistory)
}

func isInterrupted(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
}

// blameInput is for a function that does not mark its errors about input: all that
// is not the store's failure is the client's.
func blameInput(err error) error {
	if errors.Is(err, store.ErrUnavailable) || isInterrupted(err) {
		return err
	}
	return badRequest("%v", err)
}
