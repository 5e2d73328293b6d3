package govern

import (
	"context"
	"time"
)

const (
	// progressInterval is well under the time after which clients give up on a silent call.
	progressInterval = 10 * time.Second
	// progressStep is so small since progress must grow, and the tool's own comes after.
	progressStep = 1e-6
)

// reportWait tells the client that the call waits, after first and then at every
// interval. None is sent once stop has returned.
func (x *exchange) reportWait(ctx context.Context, first time.Duration, message string) (stop func()) {
	if first == 0 {
		x.report(ctx, message)
		first = progressInterval
	}
	waiting, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for pause := first; ; pause = progressInterval {
			select {
			case <-time.After(pause):
				x.report(waiting, message)
			case <-waiting.Done():
				return
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func (x *exchange) report(ctx context.Context, message string) {
	x.talk.Lock()
	defer x.talk.Unlock()
	if x.refused {
		return
	}
	x.reports++
	x.Client.Progress(ctx, float64(x.reports)*progressStep, message)
}
