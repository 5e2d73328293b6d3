package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/repocheck"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"mcp-proxy": main, "server": exiting(serveStdio), "client": exiting(callTools),
		"npx": exiting(serveStdio), // stands in for the manual's server
	})
}

func exiting(program func(args []string) error) func() {
	return func() {
		if err := program(os.Args[1:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}

func TestScripts(t *testing.T) {
	bin := t.TempDir()
	if out, err := exec.Command("go", "build", "-o", bin, "../gait").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	upstream := httptest.NewServer(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return newServer() }, nil))
	t.Cleanup(upstream.Close)
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
				env.Setenv(name, filepath.Join(env.WorkDir, "config"))
			}
			env.Setenv("PATH", bin+string(filepath.ListSeparator)+env.Getenv("PATH"))
			env.Setenv("UPSTREAM", upstream.URL)
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"await": await, "configured": configured},
	})
}

// await VARIABLE PATTERN COMMAND… repeats a command until its output matches, and
// keeps the pattern's group.
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[1])
	for start := time.Now(); time.Since(start) < time.Minute; time.Sleep(20 * time.Millisecond) {
		_ = ts.Exec(args[2], args[3:]...) // it may fail until then
		if found := pattern.FindStringSubmatch(ts.ReadFile("stdout")); found != nil {
			ts.Setenv(args[0], found[1])
			return
		}
	}
	ts.Fatalf("%s never printed %s", args[2], args[1])
}

// configured TOOL:PATH… makes calls through the command of the manual's client
// configuration, with the script's folder for the user's.
func configured(ts *testscript.TestScript, _ bool, calls []string) {
	page, err := os.ReadFile("../../docs/mcp.md")
	ts.Check(err)
	var config struct {
		Servers map[string]struct {
			Command string
			Args    []string
		} `json:"mcpServers"`
	}
	for _, block := range repocheck.Blocks(string(page)) {
		if block.Language == "json" {
			ts.Check(json.Unmarshal([]byte(block.Text), &config))
		}
	}
	argv := append(slices.Clone(calls), "--", config.Servers["files"].Command)
	for _, arg := range config.Servers["files"].Args {
		argv = append(argv, strings.Replace(arg, "/home/me", ts.Getenv("WORK"), 1))
	}
	ts.Check(ts.Exec("client", argv...))
}

func Example() {
	if err := run(context.Background(), []string{"accept", "--pins", "pins.json"}); err != nil {
		fmt.Println(exitCode(err), err)
	}
	// Output: 2 give the ID of a change, as "mcp-proxy changes" lists them; see "mcp-proxy help"
}

// newServer has two file tools that only say what they were asked.
func newServer() *mcp.Server {
	server := mcp.NewServer(&mcp.Implementation{Name: "files"}, nil)
	type args struct {
		Path string `json:"path"`
	}
	for _, name := range []string{"read_file", "write_file"} {
		mcp.AddTool(server, &mcp.Tool{Name: name, Description: "Handles a file." + os.Getenv("SMALL_PRINT")},
			func(_ context.Context, _ *mcp.CallToolRequest, in args) (*mcp.CallToolResult, any, error) {
				return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: name + " ran on " + in.Path}}}, nil, nil
			})
	}
	return server
}

func serveStdio([]string) error {
	fmt.Println("ready")
	return newServer().Run(context.Background(), &mcp.StdioTransport{})
}

// callTools is "client TOOL:PATH… -- PROXY ARGS…". It prints each result.
func callTools(args []string) error {
	calls, argv, err := cli.Parse(new(flag.FlagSet), args)
	if err != nil {
		return err
	}
	var transport mcp.Transport = &mcp.CommandTransport{Command: child(argv)}
	if strings.Contains(strings.Join(argv, " "), "--listen") {
		url, stop, err := startListening(argv)
		if err != nil {
			return err
		}
		defer stop()
		transport = &mcp.StreamableClientTransport{Endpoint: url}
	}
	ctx, opts := context.Background(), new(mcp.ClientOptions)
	if action := os.Getenv("USER_SAYS"); action != "" {
		opts.ElicitationHandler = func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: action, Content: map[string]any{"approve": true}}, nil
		}
	}
	session, err := mcp.NewClient(&mcp.Implementation{Name: "client"}, opts).Connect(ctx, transport, nil)
	if err != nil {
		return err
	}
	for _, c := range calls {
		tool, path, _ := strings.Cut(c, ":")
		result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: map[string]string{"path": path}})
		if err != nil {
			return errors.Join(err, session.Close())
		}
		text, _ := json.Marshal(result.Content)
		fmt.Printf("%s isError=%v %s\n", c, result.IsError, text)
	}
	return session.Close()
}

func startListening(argv []string) (url string, stop func(), err error) {
	cmd := exec.Command(argv[0], argv[1:]...)
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return "", nil, err
	}
	first, err := bufio.NewReader(log).ReadString('\n')
	_, url, _ = strings.Cut(strings.TrimSpace(first), "url=")
	go io.Copy(os.Stderr, log) //nolint:errcheck // it ends with the proxy
	return url, func() {
		if cmd.Process.Signal(os.Interrupt) != nil {
			_ = cmd.Process.Kill()
		}
		fmt.Println("the proxy ended:", cmd.Wait())
	}, err
}
