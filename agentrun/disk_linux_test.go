package agentrun_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
)

func TestAnEventThatIsNotWrittenNeverHappened(t *testing.T) {
	r := rt.New(t, agentrun.Options{})
	node := r.Node("a")
	before, log := r.Now(), read(t, logPath(r))

	var limit syscall.Rlimit
	r.Check(syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	r.Check(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: limit.Max}))
	_, err := r.Chat(r.Run, agentrun.ChatMessage{NodeID: node, Content: strings.Repeat("x", 2<<20)})
	r.Check(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))

	rt.Has(t, fmt.Sprint(err), "log cannot be written")
	rt.Equal(t, "state", r.Now(), before)
	rt.Equal(t, "log", string(read(t, logPath(r))), string(log))
	rt.Has(t, fmt.Sprint(r.Close()), "log cannot be written")
	r.Reopen()
	r.SetStatus(agentrun.RunRunning)
	r.Turn(node, "it works again")
}
