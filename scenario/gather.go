package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// maxParallelQueries bounds what one trigger asks at once.
const maxParallelQueries = 16

// Query asks a provider as a run would, and applies the signature policy and
// disclosure. The run need not exist. A provider's failure is in the evidence,
// not in the error.
func (e *Engine) Query(ctx context.Context, q Query, at QueryContext) (Evidence, error) {
	if err := errors.Join(wellFormed(q), e.accept(at.Scope(), at)); err != nil {
		return Evidence{}, err
	}
	if _, err := e.checkQuery(ctx, at.Scope(), "/query", q); err != nil {
		return Evidence{}, err
	}
	evidence, err := e.gather(ctx, []*Condition{{Query: q}}, at)
	if err != nil {
		return Evidence{}, err
	}
	return e.policy(q.ProviderID).redact(evidence[0]), nil
}

// gather asks for the evidence of each condition, in parallel. It fails only
// when the caller gives up, or there is more evidence than can be logged.
func (e *Engine) gather(ctx context.Context, conditions []*Condition, at QueryContext) ([]Evidence, error) {
	type answer struct {
		index    int
		evidence Evidence
	}
	asking, cancel := context.WithTimeout(ctx, e.opts.QueryTimeout)
	defer cancel()
	answers := make(chan answer, len(conditions))
	var taken atomic.Int64
	for range min(len(conditions), maxParallelQueries) {
		go func() {
			for i := int(taken.Add(1)) - 1; i < len(conditions) && asking.Err() == nil; i = int(taken.Add(1)) - 1 {
				answers <- answer{i, e.ask(asking, conditions[i].Query, at)}
			}
		}()
	}
	evidence, total := make([]Evidence, len(conditions)), 0
	for missing := len(conditions); missing > 0 && (asking.Err() == nil || len(answers) > 0); {
		select {
		case a := <-answers:
			evidence[a.index] = a.evidence
			missing--
			if total += a.evidence.size(); total > maxEntryBytes {
				return nil, tooMuchToLog()
			}
		case <-asking.Done():
		}
	}
	for i := range evidence {
		if evidence[i].Lane == "" { // every answer is sealed with a lane
			evidence[i] = Failure(codeProviderError, "no answer within %v", e.opts.QueryTimeout)
		}
	}
	return evidence, ctx.Err()
}

// ask returns sealed evidence whatever the provider does, short of hanging.
func (e *Engine) ask(ctx context.Context, q Query, at QueryContext) (evidence Evidence) {
	defer func() {
		if recover() != nil {
			evidence = Failure(codeProviderError, "the provider %q panicked", q.ProviderID)
		}
	}()
	evidence, err := e.fetch(ctx, q, at)
	if err != nil {
		return Failure(codeProviderError, "%.1000s", strings.ToValidUTF8(err.Error(), "?"))
	}
	return sealed(evidence)
}

func (e *Engine) fetch(ctx context.Context, q Query, at QueryContext) (Evidence, error) {
	if at.CorrelationID != nil {
		id, err := document.CorrelationID(*at.CorrelationID)
		if err != nil {
			return Evidence{}, err
		}
		at.CorrelationID = &id
	}
	provider, err := e.provider(ctx, at.Scope(), q.ProviderID)
	if err != nil {
		return Evidence{}, err
	}
	if document.IsNull(q.Params) {
		q.Params = nil
	}
	q.Params = append(q.Params[:0:0], q.Params...) // the plan's bytes are shared
	evidence, err := provider.Query(ctx, q, at)
	if err != nil {
		return Evidence{}, err
	}
	if size := evidence.size(); size > 16*maxEvidenceBytes { // not worth parsing to see what it comes to without white space
		return Evidence{}, fmt.Errorf("the evidence has %d bytes; the limit is %d", size, maxEvidenceBytes)
	}
	if err := document.Check(evidence); err != nil {
		return Evidence{}, errors.New("the evidence is malformed: " + err.Error())
	}
	return evidence, e.policy(q.ProviderID).checkSignature(evidence)
}

// anchored replaces the evidence that breaks its provider's anchor rule.
func (e *Engine) anchored(conditions []*Condition, evidence []Evidence) []Evidence {
	for i, c := range conditions {
		if err := e.policy(c.Query.ProviderID).Anchor.check(evidence[i]); err != nil {
			evidence[i] = Failure("anchor_invalid", "%v", err)
		}
	}
	return evidence
}
