package httpapi

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"time"

	"github.com/coder/websocket"

	"github.com/toolgate/toolgate/agentrun"
)

const (
	pingEvery = 20 * time.Second
	patience  = 30 * time.Second // for a client to take one message, or to answer a ping
)

// stream sends each event as one text message. It follows the log at the client's
// own pace, so there is no queue to fill, and no run waits for it.
func (s *server) stream(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	// The place is taken before the upgrade: what follows the handshake is never missed.
	events, err := s.follow(ctx, r)
	if err != nil {
		fail(w, err)
		return
	}
	// checkSite has judged the Origin.
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true, Subprotocols: []string{subprotocol}})
	if err != nil {
		return
	}
	defer func() { _ = conn.CloseNow() }()
	go func() { defer cancel(); discard(ctx, conn) }()
	go func() { defer cancel(); ping(ctx, conn) }()

	for event, err := range events {
		if err == nil {
			err = send(ctx, conn, event)
		}
		switch {
		case errors.Is(err, agentrun.ErrNotFound):
			<-ctx.Done() // the socket of an unknown run stays open and silent
		case errors.Is(err, agentrun.ErrClosed):
			_ = conn.Close(websocket.StatusGoingAway, "the server is stopping")
		}
		if err != nil {
			return
		}
	}
}

func (s *server) follow(ctx context.Context, r *http.Request) (iter.Seq2[agentrun.Event, error], error) {
	from, err := cursorIn(r, "from")
	if err != nil {
		return nil, err
	}
	after, err := cursorIn(r, "after")
	if err != nil {
		return nil, err
	}
	query := r.URL.Query()
	switch run := agentrun.ID(query.Get("runId")); {
	case query.Has("from") && query.Has("after"):
		return nil, badRequest("after", "give from or after, not both")
	case run == "" && (query.Has("from") || query.Has("after")):
		return nil, badRequest("runId", "a cursor belongs to one run")
	case run == "":
		return s.engine.FollowAll(ctx), nil
	case after != agentrun.End:
		return s.engine.Follow(ctx, run, after+1), nil
	default:
		return s.engine.Follow(ctx, run, from), nil
	}
}

func send(ctx context.Context, conn *websocket.Conn, event agentrun.Event) error {
	line, err := event.MarshalJSON()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return conn.Write(ctx, websocket.MessageText, line)
}

// discard reads until the client goes. Reading is also what takes in pongs.
func discard(ctx context.Context, conn *websocket.Conn) {
	for {
		if _, _, err := conn.Read(ctx); err != nil {
			return
		}
	}
}

func ping(ctx context.Context, conn *websocket.Conn) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pingEvery):
		}
		answered, cancel := context.WithTimeout(ctx, patience)
		err := conn.Ping(answered)
		if cancel(); err != nil {
			return
		}
	}
}
