//go:build unix

package proxy_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

const ready = `{"jsonrpc":"2.0","method":"ready"}`

// start runs a shell script as the server. gone is closed once no process of its
// tree is left, since each holds a pipe open.
func start(ctx context.Context, t *testing.T, grace time.Duration, script string) (client *peer, ended chan error, gone chan bool) {
	watch, held, err := os.Pipe()
	check(t, err)
	cmd := exec.Command("sh", "-c", script)
	cmd.ExtraFiles = []*os.File{held}
	client, conn := newPeer(t)
	ended, gone = make(chan error, 1), make(chan bool)
	p := proxy.New(newGuard(t, allowAll, toolgate.Options{}), proxy.Options{Grace: grace})
	go func() {
		ended <- p.Run(ctx, conn, cmd)
		held.Close()
		_, _ = io.Copy(io.Discard, watch)
		watch.Close()
		close(gone)
	}()
	return client, ended, gone
}

func TestWholeTreeEnds(t *testing.T) {
	stubborn := `(trap '' TERM HUP; echo '` + ready + `'; sleep 100) &`
	for name, script := range map[string]string{
		"wrapper waits":   stubborn + " wait",
		"wrapper ignores": "trap '' TERM; " + stubborn + " wait",
		"wrapper leaves":  stubborn + " cat >/dev/null",
	} {
		for _, how := range []string{"end of input", "signal"} {
			t.Run(name+"/"+how, func(t *testing.T) {
				t.Parallel()
				ctx, signal := context.WithCancel(t.Context())
				defer signal()
				client, ended, gone := start(ctx, t, 50*time.Millisecond, script)
				client.hear(ready)
				client.say(call(1, "never", `{}`))
				if how == "signal" {
					signal()
				} else {
					client.out.Close()
				}
				check(t, receive(t, ended))
				receive(t, gone)
			})
		}
	}
}

func TestOpenCallsFinishAfterTheInputEnds(t *testing.T) {
	client, ended, _ := start(t.Context(), t, patience, `cat >/dev/null; sleep 0.1; echo '`+result(1, `{}`)+`'`)
	client.say(call(1, "read", `{}`))
	client.out.Close()
	client.hear(result(1, `{}`))
	check(t, receive(t, ended))
}

func TestServerThatDies(t *testing.T) {
	client, ended, _ := start(t.Context(), t, patience, `read line; exit 3`)
	client.say(call(1, "read", `{}`))
	client.hear(`"id":1,"error"`, "ended without answering")
	if exit, ok := errors.AsType[*exec.ExitError](receive(t, ended)); !ok || exit.ExitCode() != 3 {
		t.Errorf("got %v", exit)
	}
}

func TestListToolsFails(t *testing.T) {
	_, err := proxy.ListTools(t.Context(), exec.Command("sh", "-c", "read line; exit 3"))
	contains(t, fmt.Sprint(err), "the server ended first", "exit status 3")
	_, err = proxy.ListTools(t.Context(), exec.Command("./no-such-server"))
	contains(t, fmt.Sprint(err), "no-such-server")
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err = proxy.ListTools(ctx, exec.Command("sleep", "100")); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestClientLeavesAServerThatDoesNotRead(t *testing.T) {
	t.Parallel()
	large := `{"text":"` + strings.Repeat("x", 1<<20) + `"}` // more than a pipe holds
	for name, lines := range map[string]string{
		"response":       result(1, large),
		"cancelled call": call(1, "write", large) + "\n" + `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client, ended, gone := start(t.Context(), t, 50*time.Millisecond, "sleep 100")
			client.say(lines)
			client.out.Close()
			check(t, receive(t, ended))
			receive(t, gone)
		})
	}
}

func TestServerThatReadsLateLosesNothing(t *testing.T) {
	t.Parallel()
	client, ended, _ := start(t.Context(), t, patience, "sleep 1.5; cat") // it echoes
	var sent []string
	for n := range 300 {
		sent = append(sent, fmt.Sprintf(`{"jsonrpc":"2.0","method":"n%d","params":{"text":"%s"}}`, n, strings.Repeat("x", 1000)))
	}
	client.say(strings.Join(sent, "\n"))
	client.out.Close()
	for _, line := range sent {
		client.hear(line)
	}
	check(t, receive(t, ended))
}

func TestListToolsSkipsAByteOrderMark(t *testing.T) {
	const script = `answer() { read -r line; id=${line#*'"id":'}; printf '%s{"jsonrpc":"2.0","id":%s,"result":%s}\n' "$1" "${id%%,*}" "$2"; }
answer "$0" '{}'; read -r initialized; answer '' '{"tools":[{"name":"read"}]}'`
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if tools, err := proxy.ListTools(ctx, exec.Command("sh", "-c", script, "\ufeff")); len(tools) != 1 || err != nil {
		t.Errorf("got %v, %v", tools, err)
	}
}
