package clients

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/internal/servedemo"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/service"
)

const (
	token  = "agent-secret"
	prefix = "/gate"
	policy = `
default_verdict: block
result:
  redact: {keys: [card], patterns: ['hunter\d']}
rules:
  - {name: a, effect: allow, match: {tool_names: [read], when: 'identity == "bot" && session == "s" && facts.ok'}}
  - {name: b, effect: allow, match: {tool_names: [secret]}, result: {require: [{expr: "false", message: Not for you.}]}}
  - {name: c, effect: require_approval, match: {tool_names: [wire]}}
`
)

// A language is how one client's programs are started.
type language struct {
	name    string
	program string
	driver  []string
	example string
}

func inEachLanguage(t *testing.T, test func(*testing.T, language)) {
	t.Parallel()
	for _, l := range []language{
		{"Python", "python3", []string{"testdata/driver.py"}, "python/example.py"},
		{"asyncio", "python3", []string{"testdata/driver.py", "--async"}, "python/example.py"},
		{"JavaScript", "node", []string{"testdata/driver.mjs"}, "javascript/example.mjs"},
	} {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			if _, err := exec.LookPath(l.program); err != nil {
				testkit.Missing(t, "%s is not installed", l.program)
			}
			test(t, l)
		})
	}
}

func (l language) command(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.Command(l.program, args...)
	cmd.Env = append(os.Environ(), "PYTHONPATH=python", "PYTHONDONTWRITEBYTECODE=1")
	cmd.Stderr = t.Output()
	return cmd
}

// A driver is a process that plays plans through one client.
type driver struct {
	plans   *json.Encoder
	reports *json.Decoder
}

func (l language) start(t *testing.T) driver {
	cmd := l.command(t, l.driver...)
	input, err := cmd.StdinPipe()
	check(t, err)
	output, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() {
		check(t, input.Close())
		check(t, cmd.Wait())
	})
	return driver{plans: json.NewEncoder(input), reports: json.NewDecoder(output)}
}

// A plan is the call that a driver makes, with the arguments {"n":1}.
type plan struct {
	URL            string          `json:"url"`
	Token          string          `json:"token"`
	Tool           string          `json:"tool"`
	Wait           int             `json:"wait"`
	Returns        json.RawMessage `json:"returns"`
	ReturnsNoJSON  bool            `json:"returns_no_json"`
	ReturnsCutText bool            `json:"returns_cut_text"`
	Timeout        int             `json:"timeout"`
	Fails          string          `json:"fails"`
}

// A report is what came of a plan. Runs has the arguments of each run of the tool.
type report struct {
	Outcome string
	Text    string
	Runs    []string
}

var ranOnce = []string{`{"n":1}`}

// expect plays a plan. The report's text must hold the one that is wanted.
func (d driver) expect(t *testing.T, p plan, want report) {
	t.Helper()
	p.Token = cmp.Or(p.Token, token)
	p.Timeout = cmp.Or(p.Timeout, 60)
	check(t, d.plans.Encode(p))
	var got report
	check(t, d.reports.Decode(&got))
	isAsWanted := got.Outcome == want.Outcome && strings.Contains(got.Text, want.Text) && slices.Equal(got.Runs, want.Runs)
	if !isAsWanted || strings.Contains(got.Text, "hunter2") {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// An interceptor sees each request first, and reports whether it has answered it.
type interceptor func(w http.ResponseWriter, r *http.Request, guard *toolgate.Guard) bool

// serve starts the real service, and returns its URL.
func serve(t *testing.T, policyText string, intercept interceptor) string {
	parsed, err := cel.ParsePolicy([]byte(policyText))
	check(t, err)
	guard, err := toolgate.New(parsed, toolgate.Options{PauseForApproval: true})
	check(t, err)
	s, err := service.New(guard, service.Options{})
	check(t, err)
	handler, err := s.Handler(service.Tokens{Agent: token})
	check(t, err)
	server := httptest.NewServer(http.StripPrefix(prefix, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if intercept == nil || !intercept(w, r, guard) {
			handler.ServeHTTP(w, r)
		}
	})))
	t.Cleanup(server.Close)
	return server.URL + prefix + "/"
}

// answering is a person who answers a parked call once its client asks after it.
func answering(t *testing.T, answer toolgate.Answer) interceptor {
	answer.By = "kim"
	return func(_ http.ResponseWriter, r *http.Request, guard *toolgate.Guard) bool {
		id, asksAfter := strings.CutPrefix(r.URL.Path, "/v1/parked/")
		if !asksAfter {
			return false
		}
		if _, err := guard.Inbox().Resolve(r.Context(), id, answer); err != nil {
			t.Error(err)
		}
		return false
	}
}

// faking answers the requests whose path ends so.
func faking(suffix string, status int, body string) interceptor {
	return func(w http.ResponseWriter, r *http.Request, _ *toolgate.Guard) bool {
		if !strings.HasSuffix(r.URL.Path, suffix) || r.URL.RawQuery != "" {
			return false
		}
		w.Header().Set("Location", prefix+r.URL.Path+"?real")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
		return true
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAClientDoesWhatTheServiceSays(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, l language) {
		d := l.start(t)
		url := serve(t, policy, nil)
		card := json.RawMessage(`{"card":"hunter2"}`)
		d.expect(t, plan{URL: url, Tool: "read", Returns: card}, report{"result", `{"card":"[REDACTED]"}`, ranOnce})
		d.expect(t, plan{URL: url, Tool: "read"}, report{"result", "null", ranOnce})
		d.expect(t, plan{URL: url, Tool: "read", Fails: "wrong password hunter2"}, report{"ToolFailed", "wrong password [REDACTED]", ranOnce})
		d.expect(t, plan{URL: url, Tool: "read", ReturnsNoJSON: true}, report{"ToolFailed", "its result is not JSON", ranOnce})
		d.expect(t, plan{URL: url, Tool: "read", ReturnsCutText: true}, report{"result", `["whole 😀","cut `, ranOnce})
		d.expect(t, plan{URL: url, Tool: "secret", Returns: card}, report{"Withheld", "Not for you.", ranOnce})
		d.expect(t, plan{URL: url, Tool: "drop"}, report{"Denied", "blocked by policy", nil})
		d.expect(t, plan{URL: url, Tool: "wire"}, report{"Pending", "a person must approve", nil})
		d.expect(t, plan{URL: url, Tool: "read", Token: "wrong"}, report{"Unavailable", "send a token", nil})
	})
}

func TestAClientWaitsForAPerson(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, l language) {
		d := l.start(t)
		wire := func(answer toolgate.Answer) plan {
			return plan{URL: serve(t, policy, answering(t, answer)), Tool: "wire", Wait: 60}
		}
		edit := func(args string) plan {
			return wire(toolgate.Answer{State: toolgate.ApprovalModified, Args: json.RawMessage(args)})
		}
		d.expect(t, wire(toolgate.Answer{State: toolgate.ApprovalDenied, Note: "Not today."}), report{"Denied", "Not today.", nil})
		const exact = `{"n":9007199254740991,"s":"\"9007199254740993"}`
		d.expect(t, edit(exact), report{"result", "null", []string{exact}})

		const large = `{"n":9007199254740993}`
		if l.program == "python3" {
			d.expect(t, edit(large), report{"result", "null", []string{large}})
		} else {
			d.expect(t, edit(large), report{"ToolFailed", "would round", nil})
		}
	})
}

func TestAClientFailsClosed(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, l language) {
		d := l.start(t)
		const permit = `{"id":"x","verdict":"allow","args":{}}`
		hangUp := func(http.ResponseWriter, *http.Request, *toolgate.Guard) bool { panic(http.ErrAbortHandler) }
		cutShort := func(w http.ResponseWriter, _ *http.Request, _ *toolgate.Guard) bool {
			w.Header().Set("Content-Length", "1000")
			_, _ = io.WriteString(w, permit)
			return true
		}
		stall := func(w http.ResponseWriter, r *http.Request, guard *toolgate.Guard) bool {
			_, _ = io.Copy(io.Discard, r.Body) // or the server would not see the client go
			cutShort(w, r, guard)
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
			return true
		}
		d.expect(t, plan{URL: serve(t, policy, stall), Tool: "read", Timeout: 1}, report{"Unavailable", "nothing ran", nil})
		for _, fake := range []interceptor{
			hangUp,
			cutShort,
			faking("/calls", 403, "<html>The proxy forbids it</html>"),
			faking("/calls", 200, "<html>Sign in</html>"),
			faking("/calls", 200, `null`),
			faking("/calls", 200, strings.Replace(permit, "allow", "block", 1)),
			faking("/calls", 200, `{"id":"x","verdict":"allow"}`),
			faking("/calls", 500, permit),
			faking("/calls", 307, ""),
		} {
			d.expect(t, plan{URL: serve(t, policy, fake), Tool: "read"}, report{"Unavailable", "nothing ran", nil})
		}
		for _, fake := range []interceptor{faking("/end", 200, "{}"), faking("/end", 500, `{"result":1}`)} {
			secret := plan{URL: serve(t, policy, fake), Tool: "read", Returns: json.RawMessage(`"hunter2"`)}
			d.expect(t, secret, report{"Withheld", "could not be checked", ranOnce})
		}
	})
}

func TestAClientReportsAnEndingAgainAfterAnOutage(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, l language) {
		d := l.start(t)
		var isOver atomic.Bool
		outage := func(_ http.ResponseWriter, r *http.Request, _ *toolgate.Guard) bool {
			if strings.HasSuffix(r.URL.Path, "/end") && !isOver.Swap(true) {
				panic(http.ErrAbortHandler)
			}
			return false
		}
		d.expect(t, plan{URL: serve(t, policy, outage), Tool: "read", Returns: json.RawMessage("7")}, report{"result", "7", ranOnce})
	})
}

func TestTheExamplesRunAgainstTheDemosPolicy(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, l language) {
		url := serve(t, servedemo.Policy, answering(t, toolgate.Answer{State: toolgate.ApprovalGranted}))
		cmd := l.command(t, l.example)
		cmd.Env = append(cmd.Env, "TOOLGATE_URL="+url, "TOOLGATE_AGENT_TOKEN="+token)
		printed, err := cmd.Output()
		check(t, err)
		output := string(printed)
		if !strings.Contains(output, "[REDACTED]") || strings.Count(output, ": 250") != 1 {
			t.Errorf("got %s, want a redacted order and one refund", output)
		}
	})
}
