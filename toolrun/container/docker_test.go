package container_test

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/scratchimage"
	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/container"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
)

var networked = toolrun.Egress{AllowContainers: true}

func needDocker(t *testing.T) {
	if testing.Short() {
		t.Skip("containers are slow")
	}
	if runtime.GOOS != "linux" {
		testkit.Missing(t, "the images are made of this machine's programs, which are not Linux's")
	}
	if out, err := exec.Command("docker", "info").CombinedOutput(); err != nil {
		testkit.Missing(t, "no Docker engine: %v: %.200s", err, out)
	}
}

func imageOf(t *testing.T, entrypoint string, files map[string]string) string {
	image, err := scratchimage.Import(entrypoint, files)
	runtest.Check(t, err)
	t.Cleanup(func() { runtest.Check(t, scratchimage.Remove(image)) })
	return image
}

// onDocker returns a backend and a list of its containers, which must end up empty.
func onDocker(t *testing.T, opts container.Options) (_ *container.Backend, containers func() []string) {
	id := rand.Text()
	opts.Labels = map[string]string{"toolgate.test": id}
	b, err := container.New(opts)
	runtest.Check(t, err)
	containers = func() []string {
		out, err := exec.Command("docker", "ps", "--all", "--quiet", "--filter", "label=toolgate.test="+id).Output()
		if err != nil {
			return []string{err.Error()}
		}
		return strings.Fields(string(out))
	}
	t.Cleanup(func() {
		runtest.Check(t, b.Close())
		if left := containers(); len(left) > 0 {
			t.Errorf("containers are left: %v", left)
		}
	})
	return b, containers
}

func TestImage(t *testing.T) {
	needDocker(t)
	image := imageOf(t, "/toolprobe", map[string]string{"/toolprobe": runtest.BuildProbe(t)})
	t.Run("conformance", func(t *testing.T) {
		b, containers := onDocker(t, container.Options{})
		runtest.Conform(t, conformance.ToolBackend{Backend: b, Form: conformance.FormContainer, Probe: image, Leftovers: containers})
	})
	t.Run("nothing is left over", func(t *testing.T) { thirtyCalls(t, image) })
	t.Run("the probe notices a network", func(t *testing.T) {
		b, _ := onDocker(t, container.Options{Network: "bridge"})
		r := runtest.Runtime(t, toolrun.Options{Container: b, Egress: networked}, toolrun.Definition{Name: "probe", Image: image, Timeout: 2 * time.Minute})
		runtest.Want(t, r.Execute(t.Context(), runtest.Request("probe", toolprobe.Order{Do: toolprobe.Dial}.String())), "ok true")
	})
	t.Run("what cannot start", func(t *testing.T) {
		b, _ := onDocker(t, container.Options{})
		r := runtest.Runtime(t, toolrun.Options{Container: b},
			toolrun.Definition{Name: "image", Image: image + "-absent"}, toolrun.Definition{Name: "command", Image: image, Command: []string{"/absent"}})
		if resp := r.Execute(t.Context(), runtest.Request("image", "")); runtest.Summary(resp, "field") != "runtime_policy_invalid image" {
			t.Errorf("a missing image: %v", resp.Err())
		}
		runtest.Want(t, r.Execute(t.Context(), runtest.Request("command", "")), "runtime_policy_invalid")
	})
}

// thirtyCalls has its timeouts fall on every stage of a container's life.
func thirtyCalls(t *testing.T, image string) {
	defer runtest.WatchLeaks(t)()
	b, containers := onDocker(t, container.Options{})
	r := runtest.Runtime(t, toolrun.Options{Container: b}, toolrun.Definition{Name: "probe", Image: image, Timeout: 2 * time.Minute})
	var wg sync.WaitGroup
	for worker := range 5 {
		wg.Go(func() {
			for i := worker; i < 30; i += 5 {
				req, want := runtest.Request("probe", "hello"), "ok hello"
				switch i % 6 {
				case 0:
				case 1:
					req.InputRaw, want = toolprobe.Order{Do: toolprobe.Crash}.String(), "execution_failed retryable"
				default:
					req.InputRaw, want = toolprobe.Order{Do: toolprobe.Sleep, N: 3_600_000}.String(), "timeout retryable"
					req.Runtime.TimeoutMS = int64(2 * i * i)
				}
				runtest.Want(t, r.Execute(t.Context(), req), want)
			}
		})
	}
	wg.Wait()
	runtest.Eventually(t, "the containers to go, without Close", func() bool { return len(containers()) == 0 })
}

func TestShellAndCurl(t *testing.T) {
	needDocker(t)
	files, err := scratchimage.Programs("sh", "curl", "sleep")
	if err != nil {
		testkit.Missing(t, "%v", err)
	}
	image := imageOf(t, "/bin/sh", files)
	var requests atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		if status, err := strconv.Atoi(r.URL.Query().Get("status")); err == nil {
			w.Header().Set("Location", "/")
			w.WriteHeader(status)
			return
		}
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%s|%s|%x|%s", body, r.URL.RawQuery, r.Header.Get("Authorization")+r.Header.Get("X-Key"), r.Header.Get("Idempotency-Key"))
	}))
	t.Cleanup(server.Close)
	const value = "u:$(p) `x`"
	backends := map[string]*container.Backend{}
	for _, network := range []string{"", "host"} {
		backends[network], _ = onDocker(t, container.Options{Network: network, CurlImage: image})
	}
	call := func(t *testing.T, network string, tool toolrun.Definition, req toolrun.Request) toolrun.Response {
		b := backends[network]
		tool.Name, tool.Isolation, tool.Timeout = req.Tool.Name, toolrun.IsolationSandboxed, 2*time.Minute
		secrets := toolrun.Secrets{{Name: "key", StringData: map[string]string{"value": value}}}
		return runtest.Runtime(t, toolrun.Options{Container: b, Egress: networked, Secrets: []toolrun.SecretSource{secrets}}, tool).Execute(t.Context(), req)
	}

	runtest.Want(t, call(t, "", toolrun.Definition{Endpoint: server.URL}, runtest.Request("t", "")), "permission_denied network")
	if requests.Load() != 0 {
		t.Error("a container with no network reached the server")
	}
	for profile, header := range map[toolrun.Profile]string{"": "", "bearer": "Bearer " + value, "basic": "Basic dTokKHApIGB4YA==", "api_key_header": value} {
		t.Run("profile "+string(profile), func(t *testing.T) {
			t.Parallel()
			const input, query = "@/bin/sh $(id)\r\n\"'", "q=$(id);[1-2]"
			tool, req := toolrun.Definition{Endpoint: server.URL + "?" + query}, runtest.Request("t", input)
			if profile != "" {
				tool.Auth, req.IdempotencyKey = toolrun.Auth{Profile: profile, SecretRef: "key", HeaderName: "X-Key"}, "k}$HOME"
			}
			runtest.Want(t, call(t, "host", tool, req), fmt.Sprintf("ok %s|%s|%x|%s", input, query, header, req.IdempotencyKey))
		})
	}
	for status, want := range map[string]string{
		"307": "execution_failed", "401": "auth_invalid", "403": "auth_forbidden", "408": "execution_failed",
		"429": "execution_failed retryable", "503": "execution_failed retryable",
	} {
		t.Run(status, func(t *testing.T) {
			t.Parallel()
			runtest.Want(t, call(t, "host", toolrun.Definition{Endpoint: server.URL + "?status=" + status}, runtest.Request("t", "")), want+" "+status)
		})
	}
	t.Run("a hundred children", func(t *testing.T) {
		t.Parallel()
		// The shell gives up at the first child that it cannot have.
		const script = `n=1; trap 'echo $n; exit 0' EXIT; while [ $n -le 100 ]; do sleep 600 & n=$((n+1)); done`
		resp := call(t, "", toolrun.Definition{Image: image, Command: []string{"/bin/sh", "-c", script}}, runtest.Request("t", ""))
		if n, _ := strconv.Atoi(resp.Output.Result); n < 50 || n > 64 {
			t.Errorf("%q processes, %v", resp.Output.Result, resp.Err())
		}
	})
	t.Run("the host's variables", func(t *testing.T) {
		t.Setenv("TOOL_AUTH_BEARER", "the host's")
		runtest.Want(t, call(t, "", toolrun.Definition{Image: image}, runtest.Request("t", `echo "[$TOOL_AUTH_BEARER]"`)), "ok []")
	})
}
