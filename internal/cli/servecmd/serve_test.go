package servecmd

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
)

const (
	policy = `
default_verdict: block
rules:
  - {name: pings, effect: allow, match: {tool_names: [ping]}}
  - {name: wires, effect: require_approval, match: {tool_names: [wire]}}
`
	ping = `{"tool":"ping","args":{}}`
	wire = `{"tool":"wire","args":{}}`
)

// newUser gives the test a working folder with a policy, and returns an empty folder
// that is both its home and its place for temporary files.
func newUser(t *testing.T) (home string) {
	home = t.TempDir()
	t.Chdir(t.TempDir())
	write(t, "toolgate.yaml", policy)
	for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData", "TMPDIR", "TMP"} {
		t.Setenv(name, home)
	}
	for _, name := range []string{agentTokenVariable, operatorTokenVariable, webhookVariable} {
		t.Setenv(name, "")
	}
	return home
}

// A running is one "toolgate serve".
type running struct {
	greeting
	client *http.Client
	stop   func() error
}

func tryToStart(t *testing.T, args ...string) (*running, error) {
	flags := flag.NewFlagSet("serve", flag.ContinueOnError)
	c := declare(flags, policyfile.Loader{Options: gate.ParseOptions{Engine: cel.Engine()}})
	check(t, flags.Parse(append([]string{"--listen", "0"}, args...)))
	printed, stdout := io.Pipe()
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() {
		defer stdout.Close()
		ended <- c.run(ctx, &cli.Invocation{JSON: true, Streams: cli.Streams{Stdout: stdout, Stderr: t.Output()}})
	}()
	r := &running{client: &http.Client{Transport: new(http.Transport)}}
	r.stop = sync.OnceValue(func() error {
		r.client.CloseIdleConnections()
		cancel()
		return <-ended
	})
	if json.NewDecoder(printed).Decode(&r.greeting) != nil {
		return nil, r.stop()
	}
	t.Cleanup(func() { check(t, r.stop()) })
	return r, nil
}

func start(t *testing.T, args ...string) *running {
	t.Helper()
	r, err := tryToStart(t, args...)
	check(t, err)
	return r
}

// ask makes a request such as "GET /v1/me", and returns the answer, which must have this status.
func (r *running) ask(t *testing.T, token, line, body string, status int) string {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequest(method, r.URL+path, strings.NewReader(body))
	check(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	answer, err := r.client.Do(request)
	check(t, err)
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	check(t, err)
	if answer.StatusCode != status {
		t.Fatalf("%s: got %d %s, want %d", line, answer.StatusCode, text, status)
	}
	return string(text)
}

// member returns the first string that has this name in a JSON text.
func member(text, name string) string {
	_, rest, _ := strings.Cut(text, `"`+name+`":"`)
	value, _, _ := strings.Cut(rest, `"`)
	return value
}

func write(t *testing.T, path, text string) { check(t, os.WriteFile(path, []byte(text), 0o600)) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func waitUntil(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func TestOnlyTokensThatAreMadeArePrinted(t *testing.T) {
	newUser(t)
	made := start(t)
	made.ask(t, made.AgentToken, "POST /v1/calls", ping, 200)
	me := made.ask(t, made.OperatorToken, "GET /v1/me", "", 200)
	if member(me, "name") != operatorName || made.Console != made.URL+"/#token="+made.OperatorToken {
		t.Errorf("got %s and %+v", me, made.greeting)
	}

	t.Setenv(agentTokenVariable, "agent-secret\r\n")
	write(t, "tokens", "kim kim-secret")
	given := start(t, "--tokens", "tokens", "--url", "https://gate.example.com/")
	given.ask(t, "agent-secret", "POST /v1/calls", ping, 200)
	me = given.ask(t, "kim-secret", "GET /v1/me", "", 200)
	if member(me, "name") != "kim" || given.greeting != (greeting{URL: given.URL, Console: "https://gate.example.com/"}) {
		t.Errorf("got %s and %+v", me, given.greeting)
	}
}

func TestAnEditOfTheTokensHoldsAtOnce(t *testing.T) {
	newUser(t)
	t.Setenv(operatorTokenVariable, "operator-secret")
	const both = "kim kim-secret\nlee lee-secret"
	write(t, "tokens", both)
	r := start(t, "--tokens", "tokens")
	expect := func(kim, lee int) {
		t.Helper()
		r.ask(t, "kim-secret", "GET /v1/me", "", kim)
		r.ask(t, "lee-secret", "GET /v1/me", "", lee)
		r.ask(t, "operator-secret", "GET /v1/me", "", 200)
		r.ask(t, r.AgentToken, "GET /v1/me", "", 403)
		r.ask(t, r.AgentToken, "POST /v1/calls", ping, 200)
	}
	write(t, "tokens", "kim kim-secret")
	expect(200, 401)
	for _, broken := range []string{"", "kim kim-secret and more", "kim kim-secret\nbot " + r.AgentToken} {
		write(t, "tokens", both)
		expect(200, 200)
		write(t, "tokens", broken)
		expect(401, 401)
	}
	check(t, os.Remove("tokens"))
	expect(401, 401)
}

func TestWrongSettingsAreRefusedAtTheStart(t *testing.T) {
	newUser(t)
	write(t, "broken.yaml", "rules: [")
	write(t, "tokens", "operator other")
	t.Setenv(operatorTokenVariable, "s3cret")
	for args, cause := range map[string]string{
		"--policy missing.yaml":              "missing.yaml",
		"--policy broken.yaml":               "broken.yaml",
		"--tokens missing":                   "missing",
		"--tokens tokens":                    "belongs to $" + operatorTokenVariable,
		"--tls-cert tokens":                  "go together",
		"--tls-cert tokens --tls-key tokens": "PEM",
		"--max-body-bytes 0":                 "above zero",
		"--url gate.example.com":             "https://",
		"--listen=":                          "missing port",
		"--trust missing":                    "--trust",
		"--demo --origin example.com":        "no --origin",
		"--demo --store memory:":             "no --store",
		"--demo --evidence here":             "no --evidence",
	} {
		_, err := tryToStart(t, strings.Fields(args)...)
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", args, err, cause)
		}
	}
	t.Setenv(agentTokenVariable, "s3cret")
	if _, err := tryToStart(t); err == nil || !strings.Contains(err.Error(), "the same token") {
		t.Errorf("one token for agents and people gave %v", err)
	}
}

func TestReplicasOnOnePostgreSQLShareEverything(t *testing.T) {
	url := pgtest.Start(t).FreshURL(t)
	newUser(t)
	policyFile, err := filepath.Abs("toolgate.yaml")
	check(t, err)
	args := []string{"--store", url, "--evidence", url}
	first := start(t, append(args, "--policy", policyFile)...)
	t.Chdir(t.TempDir())
	write(t, "toolgate.yaml", policy)
	second := start(t, args...)

	id := member(first.ask(t, first.AgentToken, "POST /v1/calls", wire, 403), "approval_id")
	second.ask(t, second.OperatorToken, "POST /v1/approvals/"+id, `{"state":"approved"}`, 200)
	permit := member(second.ask(t, second.AgentToken, "POST /v1/calls", wire, 200), "id")
	check(t, second.stop())
	first.ask(t, first.AgentToken, "POST /v1/calls/"+permit+"/end", `{"result":1}`, 200)
	if call := first.ask(t, first.OperatorToken, "GET /v1/log/"+id, "", 200); member(call, "status") != "ok" {
		t.Errorf("got %s", call)
	}
	first.ask(t, first.OperatorToken, "GET /v1/log/"+id+"/proof?ending=true", "", 200)
}

func TestTheLogIsCheckpointedWithoutBeingAsked(t *testing.T) {
	newUser(t)
	const origin = "example.com/agents"
	r := start(t, "--evidence", "evidence", "--origin", origin, "--checkpoint-every", "10ms")
	isSignedAt := func(size string) bool {
		text, _ := os.ReadFile("evidence/tree/checkpoints.json") // there may be none yet
		return strings.Contains(string(text), origin+`\n`+size+`\n`)
	}
	for _, size := range []string{"1", "2"} {
		r.ask(t, r.AgentToken, "POST /v1/calls", ping, 200)
		waitUntil(t, "a checkpoint of size "+size, func() bool { return isSignedAt(size) })
	}
}

func TestStoppingAnswersTheRequestInProgress(t *testing.T) {
	newUser(t)
	r := start(t)
	address := strings.TrimPrefix(r.URL, "http://")
	conn, err := net.Dial("tcp", address)
	check(t, err)
	defer conn.Close()
	answers := bufio.NewReader(conn)
	status := func() int {
		answer, err := http.ReadResponse(answers, nil)
		check(t, err)
		defer answer.Body.Close()
		return answer.StatusCode
	}
	const head = "POST /v1/calls HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n" +
		"Content-Type: application/json\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n"
	fmt.Fprintf(conn, head, r.AgentToken, len(ping))
	if got := status(); got != http.StatusContinue {
		t.Fatalf("got %d", got)
	}

	go func() { _ = r.stop() }() // the test's end looks at its error
	for {
		another, err := net.Dial("tcp", address)
		if err != nil {
			break
		}
		check(t, another.Close())
		time.Sleep(5 * time.Millisecond)
	}
	fmt.Fprint(conn, ping)
	if got := status(); got != http.StatusOK {
		t.Errorf("got %d", got)
	}
}

// writeCertificate makes cert.pem and key.pem for loopback.
func writeCertificate(t *testing.T) *x509.Certificate {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	write(t, "cert.pem", "\uFEFF"+string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})))
	write(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	certificate, err := x509.ParseCertificate(signed)
	check(t, err)
	return certificate
}

func TestTLS(t *testing.T) {
	newUser(t)
	trusted := x509.NewCertPool()
	trusted.AddCert(writeCertificate(t))
	r := start(t, "--tls-cert", "cert.pem", "--tls-key", "key.pem")
	r.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}}
	metadata := r.ask(t, r.AgentToken, "GET /.well-known/authzen-configuration", "", 200)
	if !strings.HasPrefix(r.URL, "https://") || member(metadata, "policy_decision_point") != r.URL {
		t.Errorf("%s gave %s", r.URL, metadata)
	}
}

func TestARenewedCertificateTakesOverUnlessItIsBroken(t *testing.T) {
	newUser(t)
	writeCertificate(t)
	pair := &keyPair{certFile: "cert.pem", keyFile: "key.pem", log: slog.New(slog.DiscardHandler)}
	check(t, pair.load())
	renewed := writeCertificate(t)
	for range 2 {
		pair.readAt = pair.readAt.Add(-rereadPairAfter)
		served, err := pair.certificate(nil)
		check(t, err)
		if !served.Leaf.Equal(renewed) {
			t.Error("the renewed certificate is not the one served")
		}
		write(t, "key.pem", "half written")
	}
}

func TestTheDemoIsReallyJudgedAndLeavesNothing(t *testing.T) {
	home := newUser(t)
	check(t, os.Remove("toolgate.yaml"))
	r := start(t, "--demo")
	get := func(path string) string { return r.ask(t, r.OperatorToken, "GET "+path, "", 200) }
	calls := get("/v1/log?limit=1000")
	for _, want := range []string{`"verdict":"allow"`, `"verdict":"block"`, `"verdict":"require_approval"`, `"status":"error"`} {
		if !strings.Contains(calls, want) {
			t.Errorf("no call has %s", want)
		}
	}
	if member(get("/v1/budgets"), "left") == "" || member(get("/v1/me"), "notice") == "" {
		t.Error("the demo has no budget, or does not say that it is one")
	}

	id := member(get("/v1/approvals"), "id")
	r.ask(t, r.OperatorToken, "POST /v1/approvals/"+id, `{"state":"approved"}`, 200)
	waitUntil(t, "the approved call to run", func() bool { return member(get("/v1/log/"+id), "status") == "ok" })
	get("/v1/log/" + id + "/proof")

	check(t, r.stop())
	for _, dir := range []string{home, "."} {
		left, err := os.ReadDir(dir)
		if err != nil || len(left) > 0 {
			t.Errorf("%s has %v, %v", dir, left, err)
		}
	}
}
