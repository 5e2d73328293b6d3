package server

import (
	"bufio"
	"context"
	"errors"
	"io"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/scenario/internal/frame"
)

// ServeStdio serves one local client until its input or ctx ends. A stream that
// opens with a Content-Length header speaks the plain wire, and any other MCP.
func (s *Server) ServeStdio(ctx context.Context, in io.Reader, out io.Writer) error {
	// A read from standard input cannot be interrupted; a read from this pipe can.
	piped, feed := io.Pipe()
	defer piped.Close()
	defer context.AfterFunc(ctx, func() { feed.Close() })()
	go func() {
		_, err := io.Copy(feed, in)
		feed.CloseWithError(err)
	}()
	r, from := bufio.NewReader(piped), s.identify("stdio", true)
	first, err := firstByte(r)
	switch {
	case err != nil:
	case first == 'C' || first == 'c':
		err = s.serveFrames(ctx, from, r, out)
	default:
		// A line past the SDK's limit ends the session, so the tools apply a lower one.
		err = s.mcp().Run(context.WithValue(ctx, arrivalKey{}, arrival{caller: from}), &mcp.IOTransport{
			Reader: readCloser{r, piped}, Writer: writeCloser{out}, MaxLineLength: 2 * mcp.DefaultMaxLineLength,
		})
	}
	if errors.Is(err, io.EOF) || ctx.Err() != nil {
		return nil
	}
	return err
}

// firstByte drops a byte-order mark and blank lines, and peeks at what follows.
func firstByte(r *bufio.Reader) (byte, error) {
	for {
		c, _, err := r.ReadRune()
		if err != nil {
			return 0, err
		}
		if c != '\uFEFF' && c > ' ' {
			return byte(c), r.UnreadRune()
		}
	}
}

type readCloser struct {
	io.Reader
	io.Closer
}

// A writeCloser leaves its writer open.
type writeCloser struct{ io.Writer }

func (writeCloser) Close() error { return nil }

func (s *Server) serveFrames(ctx context.Context, from caller, r *bufio.Reader, w io.Writer) error {
	for {
		var reply []byte
		message, err := frame.Read(r, s.cfg.Server.readLimit())
		if large, ok := errors.AsType[*frame.TooLargeError](err); ok {
			reply, _ = failure(nil, s.tooLarge(importTool))
			_, err = io.CopyN(io.Discard, r, large.Size)
		} else if err == nil {
			reply = s.answerFrame(ctx, from, message)
		}
		if err == nil {
			err = frame.Write(w, reply)
		}
		if err != nil {
			return err
		}
	}
}

func (s *Server) answerFrame(ctx context.Context, from caller, message []byte) (reply []byte) {
	if f := s.limiter.enter(from.Subject, time.Now()); f != nil {
		reply, _ = failure(nil, f)
		return reply
	}
	defer s.limiter.leave()
	reply, _ = s.answer(ctx, from, message)
	return reply
}
