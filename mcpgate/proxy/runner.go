package proxy

import "iter"

// A runner is a coroutine that takes calls through the Guard, one after another.
// The client's reader drives a call until the server has it, and the server's
// reader drives the rest, so a round trip wakes no goroutine but those two.
type runner struct {
	job   func()
	yield func(finished bool) bool
	next  func() (finished, alive bool)
	stop  func()
}

// suspend is called by the job, and lasts until the next resume.
func (w *runner) suspend() { w.yield(false) }

// resume runs the job until it suspends itself or has finished.
func (w *runner) resume() (finished bool) {
	finished, _ = w.next()
	return finished
}

// A runnerPool keeps a few runners, whose stacks have already grown to fit a call.
type runnerPool chan *runner

func (p runnerPool) get(job func()) (w *runner) {
	select {
	case w = <-p:
	default:
		w = newRunner()
	}
	w.job = job
	return w
}

func newRunner() *runner {
	w := new(runner)
	w.next, w.stop = iter.Pull(func(yield func(bool) bool) {
		w.yield = yield
		for more := true; more; more = yield(true) {
			w.job()
			w.job = nil
		}
	})
	return w
}

func (p runnerPool) put(w *runner) {
	select {
	case p <- w:
	default:
		w.stop()
	}
}

// close must follow the last put.
func (p runnerPool) close() {
	for len(p) > 0 {
		(<-p).stop()
	}
}
