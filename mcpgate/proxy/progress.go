package proxy

import (
	"context"
	"fmt"
	"strconv"

	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

func (c *streamCall) Progress(_ context.Context, progress float64, text string) {
	sendProgress(c, c.message.call, progress, text)
}

func (x *exchange) Progress(_ context.Context, progress float64, text string) {
	sendProgress(x, x.message.call, progress, text)
}

// A client that has gone needs no notice, so these two report no error.
func (c *streamCall) notify(notification []byte) { _ = c.send(notification) }
func (x *exchange) notify(notification []byte)   { _ = x.event(notification) }

// sendProgress does nothing for a call that did not ask for progress.
func sendProgress(via route, call *toolCall, progress float64, text string) {
	token := member(call.meta, "progressToken")
	if idKey(token) == "" {
		return
	}
	const format = `{"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":%s,"progress":%s,"message":%s}}` + "\n"
	via.notify(fmt.Appendf(nil, format, token, strconv.FormatFloat(progress, 'f', 6, 64), govern.Quote(text)))
}
