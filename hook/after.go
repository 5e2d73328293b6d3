package hook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/hookwire"
	"github.com/toolgate/toolgate/internal/ledger"
)

// after ends the call that an event belongs to. If there is none, the call has
// ended already, or began before the hook was installed.
func (d delivery) after(ctx context.Context) (json.RawMessage, error) {
	id, err := d.book.takePermit(ctx, d.grounds())
	if err != nil || id == "" {
		return noOpinionUnless(err)
	}
	permit, err := d.guard.Resume(ctx, id)
	if err != nil {
		return noOpinionUnless(err)
	}

	result, inAgentsShape := d.event.ResultInForm()
	toolErr := errorOf(d.event.Ending)
	shown, shownErr := permit.End(ctx, result, toolErr)
	if withheld, ok := errors.AsType[*toolgate.Withheld](shownErr); ok {
		return d.event.ReplaceWithText(toolgate.Advise(withheld).Text)
	}
	if shownErr != nil && !errors.Is(shownErr, toolErr) {
		return noOpinionUnless(shownErr)
	}

	resultChanged := !bytes.Equal(shown, result)
	errorChanged := d.event.Ending.Error != "" && shownErr.Error() != toolErr.Error()
	switch {
	case result != nil && (resultChanged || errorChanged):
		return d.event.Replace(inAgentsShape(shown))
	case errorChanged:
		return d.event.ReplaceWithText(shownErr.Error())
	}
	return hookwire.NoOpinion(), nil
}

// errorOf returns an ending as a tool would have reported it. One that shows neither
// success nor failure is under the rules on results, and leaves the call unknown.
func errorOf(ending hookwire.Ending) error {
	switch ending.Status {
	case hookwire.Succeeded:
		return nil
	case hookwire.Failed:
		return errors.New(ending.Error)
	}
	return ledger.ErrUnfinished
}

// noOpinionUnless fails with err, unless that only says that no call is open.
func noOpinionUnless(err error) (json.RawMessage, error) {
	if err == nil || errors.Is(err, toolgate.ErrEnded) || errors.Is(err, toolgate.ErrUnknownPermit) {
		return hookwire.NoOpinion(), nil
	}
	return nil, err
}
