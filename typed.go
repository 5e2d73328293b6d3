package toolgate

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"github.com/toolgate/toolgate/internal/typed"
)

// Func returns fn behind the Guard, as the tool called name. Each call goes through
// [Guard.Do], whose errors it returns; [Advise] says what to do with them.
//
// In must encode to a JSON object, and fn gets what was judged, decoded anew. For a
// framework that hands over the model's text, let In be [json.RawMessage]. An Out
// that is a string with a JSON object or array in it is judged as that JSON, and a
// []byte of UTF-8 as the string that it spells. If redaction leaves a result that
// no longer fits Out, as when it hides a number, the error is a *[Withheld]; a
// string, a map and any always fit.
func Func[In, Out any](g *Guard, name string, fn func(context.Context, In) (Out, error), opts ...CallOption) func(context.Context, In) (Out, error) {
	return func(ctx context.Context, in In) (Out, error) {
		var none Out
		sent, err := typed.EncodeArgs(in)
		if err != nil {
			return none, fmt.Errorf("toolgate: the arguments cannot be written as JSON: %w", err)
		}
		var result typed.Result[Out]
		tool := func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
			decode := typed.DecodeOwn[In]
			if !bytes.Equal(args, sent) { // a person has edited them
				decode = typed.DecodeStrictly[In]
			}
			judged, err := decode(args)
			if err != nil {
				return nil, &misfitError{err}
			}
			out, err := fn(ctx, judged)
			if err != nil {
				return nil, err
			}
			result, err = typed.EncodeResult(out)
			return bytes.Clone(result.JSON), err
		}
		shown, err := g.Do(ctx, Call{Tool: name, Args: sent}, tool, opts...)
		if err != nil {
			return none, err
		}
		out, fits := result.As(shown)
		if !fits {
			return none, &Withheld{Messages: []string{"once redacted, it does not fit the tool's type"}}
		}
		return out, nil
	}
}

// DecodeArgs decodes a model's arguments for a tool. Unlike encoding/json, it never
// takes "AMOUNT" for the "amount" that a rule has judged. If the tool returns its
// error, [Advise] lets the model correct the call.
func DecodeArgs[In any](args json.RawMessage) (In, error) {
	in, err := typed.DecodeStrictly[In](args)
	if err != nil {
		return in, &misfitError{err}
	}
	return in, nil
}
