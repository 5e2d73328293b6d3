package scenario

import (
	"context"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A SubmitRequest hands in an artifact for the record.
type SubmitRequest struct {
	RunKey
	SubmissionID  string    `json:"submission_id"`  // unique in the run
	Payload       Payload   `json:"payload"`        // stored as it is
	ContentType   string    `json:"content_type"`   // a media type
	SubmittedAt   Timestamp `json:"submitted_at"`   // logged
	CorrelationID *string   `json:"correlation_id"` // logged
}

// A Submission is an artifact in a run's log. It never affects a gate.
type Submission struct {
	SubmissionID  string    `json:"submission_id"`  // unique in the run
	RunID         string    `json:"run_id"`         // the run
	Payload       Payload   `json:"payload"`        // the content
	ContentType   string    `json:"content_type"`   // a media type
	ContentHash   Digest    `json:"content_hash"`   // of the payload
	SubmittedAt   Timestamp `json:"submitted_at"`   // the request's
	CorrelationID *string   `json:"correlation_id"` // the request's
}

// submitResponse is the form of the answer whose hash is logged.
type submitResponse struct {
	Record Submission `json:"record"`
}

// Submit logs an artifact, also on a finished run. A known id returns the first
// record if the content is identical, and otherwise an [ErrConflict].
func (e *Engine) Submit(ctx context.Context, scenarioID string, req SubmitRequest) (Submission, error) {
	if err := e.accept(req.Scope(), req); err != nil {
		return Submission{}, err
	}
	if _, _, err := e.open(ctx, scenarioID, req.RunKey); err != nil {
		return Submission{}, err
	}
	digest, err := req.Payload.digest()
	if err != nil {
		return Submission{}, because(errStructure, "/payload", err)
	}
	log, c := e.logOf(req.RunKey), call{methodSubmit, req, req.SubmittedAt, req.CorrelationID}
	record := Submission{req.SubmissionID, req.RunID, req.Payload, req.ContentType, digest, req.SubmittedAt, req.CorrelationID}
	err = log.extend(ctx, log.submissionKey(req.SubmissionID), func(h *head) (entry, error) {
		logged, err := h.count(c, submitResponse{record})
		return entry{Submission: &record, Call: logged}, err
	})
	if errors.Is(err, errRaced) {
		record, err = log.resubmit(ctx, record, c)
	}
	if err != nil {
		return Submission{}, err
	}
	return record, nil
}

func (l runLog) resubmit(ctx context.Context, again Submission, c call) (Submission, error) {
	earlier, _, err := l.indexed(ctx, l.submissionKey(again.SubmissionID))
	if err != nil {
		return Submission{}, err
	}
	first := earlier.Submission
	if first == nil {
		return Submission{}, errLogDamaged
	}
	if first.ContentType == again.ContentType && identical(first.Payload, again.Payload) {
		return *first, l.note(ctx, c, submitResponse{*first})
	}
	message := fmt.Sprintf("the submission %.100q exists with other content", again.SubmissionID)
	details, err := document.Marshal(map[string]string{"kind": "message", "info": "submission_id=" + again.SubmissionID})
	if err == nil {
		err = l.note(ctx, c, &EvidenceError{"submission_conflict", message, details})
	}
	if err != nil {
		return Submission{}, err
	}
	return Submission{}, refuse(ErrConflict, "/submission_id", "%s", message)
}

func identical(a, b Payload) bool {
	x, xErr := a.MarshalJSON()
	y, yErr := b.MarshalJSON()
	return xErr == nil && yErr == nil && DeepEquals.compare(Evidence{Value: JSONValue(x)}, y, asWritten) == True
}
