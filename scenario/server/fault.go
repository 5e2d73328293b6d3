package server

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/store"
)

// A kind is a class of error, as each wire spells it.
type kind struct {
	code   int
	name   string
	status int
}

var (
	invalidRequest  = kind{-32600, "invalid_request", http.StatusBadRequest}
	methodNotFound  = kind{-32601, "method_not_found", http.StatusBadRequest}
	invalidParams   = kind{-32602, "invalid_params", http.StatusBadRequest}
	unauthenticated = kind{-32001, "unauthenticated", http.StatusUnauthorized}
	unauthorized    = kind{-32003, "unauthorized", http.StatusForbidden}
	notFound        = kind{-32004, "not_found", http.StatusOK}
	conflict        = kind{-32009, "conflict", http.StatusOK}
	controlPlane    = kind{-32030, "control_plane", http.StatusOK}
	badRunpack      = kind{-32040, "runpack", http.StatusOK}
	internal        = kind{-32050, "internal", http.StatusOK}
	requestTooLarge = kind{-32070, "request_too_large", http.StatusRequestEntityTooLarge}
	replyTooLarge   = kind{-32070, "request_too_large", http.StatusOK}
	rateLimited     = kind{-32071, "rate_limited", http.StatusTooManyRequests}
	inflightLimit   = kind{-32072, "inflight_limit", http.StatusServiceUnavailable}
	badCorrelation  = kind{-32073, "invalid_correlation_id", http.StatusBadRequest}
)

// A fault is an error as a caller sees it.
type fault struct {
	kind
	message    string
	reason     string // for the audit log alone
	retryAfter time.Duration
}

func (f *fault) Error() string { return f.message }

func (k kind) errorf(format string, args ...any) *fault {
	return &fault{kind: k, message: fmt.Sprintf(format, args...)}
}

func (k kind) retryable() bool { return k == rateLimited || k == inflightLimit }

// faultOf classifies an error, and keeps from the caller what it should not learn.
func faultOf(err error) *fault {
	if f, ok := errors.AsType[*fault](err); ok {
		return f
	}
	if errors.Is(err, scenario.ErrDenied) {
		return &fault{kind: unauthorized, message: "not authorized", reason: err.Error()}
	}
	for _, class := range []struct {
		err error
		kind
	}{
		{scenario.ErrControl, controlPlane},
		{scenario.ErrRunpack, badRunpack},
		{scenario.ErrInvalid, invalidParams},
		{scenario.ErrNotFound, notFound},
		{scenario.ErrConflict, conflict},
		{store.ErrInvalid, controlPlane}, // a size limit
	} {
		if errors.Is(err, class.err) {
			return class.errorf("%v", err)
		}
	}
	if errors.Is(err, store.ErrUnavailable) {
		return &fault{kind: internal, message: "the store is unavailable; send the same request again", reason: err.Error()}
	}
	return &fault{kind: internal, message: "internal error; the server's log has the cause", reason: err.Error()}
}
