package proxy

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/wire"
)

// ListTools starts a server, asks it for its tools and ends it. It calls none of them.
func ListTools(ctx context.Context, server *exec.Cmd) ([]Tool, error) {
	c, err := startChild(server, time.Second)
	if err != nil {
		return nil, err
	}
	defer c.output.Close()
	tools, err := listOver(ctx, c.Conn)
	exit := c.stop(ctx)
	if err != nil {
		return nil, errors.Join(err, exit)
	}
	return tools, nil
}

// ListRemoteTools is [ListTools] for a remote server.
func ListRemoteTools(ctx context.Context, server Remote) ([]Tool, error) {
	b, err := New(nil, Options{}).openBridge(ctx, server)
	if err != nil {
		return nil, err
	}
	tools, err := listOver(ctx, b.Conn)
	b.close()
	if b.isOld.Load() {
		return nil, ErrOldTransport
	}
	if failure := b.failure.Load(); err != nil && failure != nil {
		return nil, fmt.Errorf("listing the server's tools: %w", *failure) // without the JSON-RPC around it
	}
	return tools, err
}

func listOver(ctx context.Context, server Conn) ([]Tool, error) {
	session, end := context.WithCancelCause(ctx)
	defer end(nil)
	out, asked := &lineWriter{out: server.To}, newQuestions()
	go func() { end(listen(newLineReader(server.From, canon.DefaultMaxBytes), out, asked)) }()

	tools, err := greetAndList(session, out, asked)
	if err != nil {
		return nil, fmt.Errorf("listing the server's tools: %w", cmp.Or(context.Cause(session), err))
	}
	return tools, nil
}

func greetAndList(ctx context.Context, out *lineWriter, asked *questions) ([]Tool, error) {
	ask := func(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error) {
		return asked.ask(ctx, out.write, method, params)
	}
	// Some servers list more tools to a client that offers more.
	const capabilities = `{"elicitation":{},"roots":{},"sampling":{}}`
	const client = `{"name":"toolgate","version":"` + wire.Producer + `"}`
	_, err := ask(ctx, methodInitialize, []byte(`{"protocolVersion":"2025-11-25","capabilities":`+capabilities+`,"clientInfo":`+client+`}`))
	if _, refused := errors.AsType[*fault](err); refused { // by a server of the revisions with no handshake
		return listTools(ctx, ask, fmt.Appendf(nil, `{%q:"2026-07-28",%q:%s,%q:%s}`, metaRevision, metaCapabilities, capabilities, metaClient, client))
	}
	if err == nil {
		err = out.write([]byte(`{"jsonrpc":"2.0","method":"notifications/initialized"}`))
	}
	if err != nil {
		return nil, err
	}
	return listTools(ctx, ask, nil)
}

// listen hands out a server's responses, and turns its requests down.
func listen(lines *lineReader, out *lineWriter, asked *questions) error {
	for {
		line, over, err := lines.next()
		if err != nil {
			return errors.New("the server ended first")
		}
		if over != nil {
			return rfc8785.TooLarge(int64(lines.limit))
		}
		switch m, f := lenient.parse(bytes.TrimPrefix(line, byteOrderMark)); {
		case f != nil, asked.take(m), !m.isRequest():
		case m.method == "ping":
			_ = out.write(resultResponse(m.id, []byte("{}")))
		default:
			_ = out.write((&fault{codeNoMethod, "this client only lists tools"}).response(m.id).raw)
		}
	}
}
