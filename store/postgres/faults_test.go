package postgres_test

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/testkit/storetest"
	"github.com/toolgate/toolgate/store"
)

const patience = time.Minute

// A relay stands between a store and the cluster, and loses the server's replies.
type relay struct {
	swallow atomic.Bool // drop them and stay connected
	cut     atomic.Bool // hang up in place of the reply to the next commit
	// failovers counts up to silence every connection that was made before.
	failovers atomic.Int64
}

// relayed returns the URL of an empty store behind a relay.
func (f fixture) relayed(t *testing.T) (string, *relay) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	storetest.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := new(relay)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(t.Context(), client, f.cluster.Addr())
		}
	}()
	return strings.Replace(f.Fresh(t), f.cluster.Addr(), listener.Addr().String(), 1), r
}

func (r *relay) serve(ctx context.Context, client net.Conn, addr string) {
	defer client.Close()
	born := r.failovers.Load()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	for buf := make([]byte, 64<<10); ; {
		n, err := server.Read(buf)
		if r.failovers.Load() != born {
			_ = server.Close()
			<-ctx.Done()
			return
		}
		if err != nil || strings.Contains(string(buf[:n]), "COMMIT") && r.cut.Swap(false) {
			return
		}
		if !r.swallow.Load() {
			_, _ = client.Write(buf[:n])
		}
	}
}

func (f fixture) lostConfirmation(t *testing.T) {
	url, relay := f.relayed(t)
	s := f.Open.Must(t, url, store.Options{})
	relay.cut.Store(true)
	if err := storetest.Increment(t.Context(), s, "k"); !errors.Is(err, store.ErrUnknownOutcome) {
		t.Errorf("got %v, want an unknown outcome", err)
	}
	if n := storetest.Count(t, s, "k"); n != 1 {
		t.Errorf("the update took effect %d times", n)
	}
}

func wantUnavailable(t *testing.T, s store.Store) {
	t.Helper()
	ctx := context.Background() // no deadline
	_, _, getErr := s.Get(ctx, "k")
	_, listErr := s.List(ctx, store.Query{})
	for _, err := range []error{getErr, listErr, storetest.Increment(ctx, s, "k")} {
		if !errors.Is(err, store.ErrUnavailable) || errors.Is(err, store.ErrUnknownOutcome) || errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want only ErrUnavailable", err)
		}
	}
}

func (f fixture) silentServer(t *testing.T) {
	url, relay := f.relayed(t)
	s := f.Open.Must(t, url+"&connect_timeout=2", store.Options{Timeout: 300 * time.Millisecond})
	increment := func() error { return storetest.Increment(t.Context(), s, "k") }
	storetest.Eventually(t, increment)
	relay.swallow.Store(true)
	wantUnavailable(t, s)
	relay.swallow.Store(false)
	storetest.Eventually(t, increment)
}

func (f fixture) silentFailover(t *testing.T) {
	const size = 3
	url, relay := f.relayed(t)
	s := f.Open.Must(t, url+"&pool_max_conns=3", store.Options{Timeout: 2 * time.Second})
	// Each update holds its connection while the next takes another.
	var fillPool func(n int) error
	fillPool = func(n int) error {
		if n == 0 {
			return nil
		}
		return s.Update(t.Context(), nil, func(*store.Tx) error { return fillPool(n - 1) })
	}
	for _, callers := range []int{1, size} {
		storetest.Eventually(t, func() error { return fillPool(size) })
		relay.failovers.Add(1)
		var wg sync.WaitGroup
		for range callers {
			wg.Go(func() { _, _, _ = s.Get(t.Context(), "k") })
		}
		wg.Wait()
		if _, _, err := s.Get(t.Context(), "k"); err != nil {
			t.Errorf("after %d calls ran out of time together: %v", callers, err)
		}
	}
}

func (f fixture) downAtOpen(t *testing.T) {
	url := f.Fresh(t)
	f.cluster.Stop()
	s := f.Open.Must(t, url, store.Options{})
	wantUnavailable(t, s)
	f.cluster.Resume()
	storetest.Check(t, storetest.Increment(t.Context(), s, "k"))
	f.cluster.Restart() // the pool's connections are now dead, and no call may notice
	if n := storetest.Count(t, s, "k"); n != 1 {
		t.Errorf("the counter is %d after a restart", n)
	}
}

// The session asks for commits that a crash loses, and must not get them.
func (f fixture) crashUnderLoad(t *testing.T) {
	s := f.Open.Must(t, f.Fresh(t)+"&synchronous_commit=off", store.Options{})
	var (
		confirmed, unknown atomic.Int64
		done               atomic.Bool
		wg                 sync.WaitGroup
	)
	for range 4 {
		wg.Go(func() {
			for !done.Load() {
				switch err := storetest.Increment(t.Context(), s, "k"); {
				case err == nil:
					confirmed.Add(1)
				case errors.Is(err, store.ErrUnknownOutcome):
					unknown.Add(1)
				case errors.Is(err, store.ErrUnavailable):
					time.Sleep(5 * time.Millisecond)
				default:
					t.Error(err)
					return
				}
			}
		})
	}
	progress := func() {
		for goal, deadline := confirmed.Load()+50, time.Now().Add(patience); confirmed.Load() < goal; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Error("updates have stopped")
				return
			}
		}
	}
	progress()
	f.cluster.Restart()
	progress()
	done.Store(true)
	wg.Wait()
	if n := int64(storetest.Count(t, s, "k")); n < confirmed.Load() || n > confirmed.Load()+unknown.Load() {
		t.Errorf("the counter is %d after %d confirmed updates and %d of unknown outcome", n, confirmed.Load(), unknown.Load())
	}
}
