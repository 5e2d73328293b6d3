package browsertest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
)

func TestApprovingWhatPythonAskedOfAnotherReplica(t *testing.T) {
	python, err := exec.LookPath("python3")
	if err != nil {
		testkit.Missing(t, "python3 is not installed")
	}
	program := build(t, "toolgate")
	database := pgtest.Start(t).FreshURL(t)
	home := t.TempDir()
	people := filepath.Join(home, "people")
	check(t, os.WriteFile(people, []byte("kim "+kimsToken+"\n"), 0o600))
	replica := func() greeting {
		return serve(t, program, home, []string{"TOOLGATE_AGENT_TOKEN=" + agentsToken},
			"--policy", policyFile, "--store", database, "--evidence", database, "--tokens", people)
	}
	forAgent := replica()
	forPerson := replica()

	b := openBrowser(t)
	b.do(chromedp.Navigate(forPerson.Console + "#token=" + kimsToken))
	b.sees("#no-approvals", "No call is waiting")

	runs := filepath.Join(home, "runs")
	agent := exec.CommandContext(t.Context(), python, "-B", "testdata/agent.py", forAgent.URL, agentsToken, runs)
	agent.Env = append(os.Environ(), "PYTHONPATH=../../examples/clients/python")
	var printed strings.Builder
	agent.Stdout = &printed
	agent.Stderr = &printed
	check(t, agent.Start())

	b.sees(".approval", "billing-bot wants to call pay")
	b.sees(".approval .literal", "9007199254740993")
	if _, err := os.Stat(runs); err == nil {
		t.Fatal("the tool ran before the approval")
	}
	b.do(chromedp.Click(".approval .approve"))
	b.sees(".receipt", "You approved")
	if err := agent.Wait(); err != nil || printed.String() != `{"paid": true}`+"\n" {
		t.Fatalf("the agent: %v\n%s", err, &printed)
	}

	b.do(chromedp.Click("#tab-calls"))
	b.sees("#rows tr", "Approved by kim")
	b.sees("#rows .status", "ok")
	b.until("document.querySelectorAll('#rows tr').length === 1")

	// The approval is spent, so the same call waits anew.
	again := post(t, forPerson.URL+"/v1/calls", agentsToken, `{"tool":"pay","args":{"to":"Acme","amount":9007199254740993},"identity":"billing-bot","session":"invoice-7"}`)
	if again.ApprovalID == "" {
		t.Errorf("the same call again: %+v", again)
	}
	ran, err := os.ReadFile(runs)
	if string(ran) != `{"amount": 9007199254740993, "to": "Acme"}`+"\n" {
		t.Errorf("the tool's runs: %q, %v", ran, err)
	}
}
