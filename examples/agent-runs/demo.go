package main

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/durable"
)

const demoPolicy = `
default_verdict: allow
rules:
  - name: writes-need-a-person
    effect: require_approval
    match: {tool_names: [write_file]}
`

const demoGoal = "Add a greeting to the project, and have it reviewed."

// loadDemo makes scripts the only provider. The tools and the Guard are the real ones.
func (c *config) loadDemo() (err error) {
	if c.custom.Path != "" {
		return errors.New("--demo is the custom provider, so it does not go with --custom")
	}
	o, workspace := &c.engine, filepath.Join(c.data, "demo-workspace")
	o.Roots, o.StallThreshold = append([]string{workspace}, o.Roots...), cmp.Or(o.StallThreshold, 2)
	agents := &script{reviews: map[agentrun.ID]int{}, last: map[agentrun.ID]string{}}
	o.Providers = map[agentrun.ProviderName]agentrun.Provider{agentrun.Custom: agentrun.ProviderFunc(agents.turn)}
	c.http.Notice = "Demo: these agents are scripts, and no model runs. Their tool calls, verdicts and evidence are real."
	if o.Policy == nil {
		o.Policy, err = gate.ParsePolicy([]byte(demoPolicy))
	}
	return cmp.Or(err, durable.MkdirIgnored(c.data), durable.MkdirAll(workspace))
}

// startDemo makes the team and gives it its goal. With a policy of the user's in
// place of the demo's, the builder is gated, so that there is still an approval.
func startDemo(e *agentrun.Engine, gated bool) error {
	run, err := e.CreateRun(agentrun.RunSpec{Mode: agentrun.Interactive})
	if err != nil {
		return err
	}
	var team []agentrun.ID
	for _, member := range [][2]string{{"Lead", "orchestrator"}, {"Builder", "implementer"}, {"Reviewer", "reviewer"}} {
		spec := agentrun.NodeSpec{Label: member[0] + " (scripted)", Alias: new(strings.ToLower(member[0])), RoleTemplate: member[1], Provider: agentrun.Custom}
		if gated && member[0] == "Builder" {
			spec.Permissions.CLIPermissionsMode = agentrun.Gated
		}
		node, err := e.AddNode(run.ID, spec)
		if err != nil {
			return err
		}
		team = append(team, node.ID)
	}
	for i, label := range []string{"task", "review", "report"} {
		edge := agentrun.EdgeSpec{From: team[i], To: team[(i+1)%len(team)], Label: label, Bidirectional: new(label == "review")}
		if _, err := e.AddEdge(run.ID, edge); err != nil {
			return err
		}
	}
	_, err = e.Chat(run.ID, agentrun.ChatMessage{NodeID: team[0], Content: demoGoal})
	return err
}

// A script plays every agent of the demo.
type script struct {
	mu      sync.Mutex
	reviews map[agentrun.ID]int    // by run
	last    map[agentrun.ID]string // each node's last handoff
}

type args map[string]any

func handoff(to, message string, status *agentrun.WorkStatus) string {
	return agentrun.CallLine("send_handoff", args{"to": to, "message": message, "status": status})
}

// turn writes its words out one by one, as a model would.
func (s *script) turn(ctx context.Context, t *agentrun.Turn) (string, error) {
	reply := s.reply(t)
	for _, word := range strings.SplitAfter(reply[0], " ") {
		t.Say(word)
		select {
		case <-time.After(30 * time.Millisecond):
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
	return strings.Join(reply, "\n"), nil
}

// reply returns an agent's words, and then its calls.
func (s *script) reply(t *agentrun.Turn) []string {
	var handed string
	if len(t.Handoffs) > 0 {
		handed = t.Handoffs[0].Payload.Message
	} else if t.Node.Alias == "lead" && slices.ContainsFunc(t.Messages, func(m agentrun.Message) bool { return m.Content == demoGoal }) {
		handed = demoGoal
	}
	handed = s.unfinished(t, handed)
	switch who := t.Node.Alias; {
	case handed == demoGoal:
		return []string{"The builder will write it, and the reviewer will check it.", handoff("builder", "Write greeting.txt, then ask for a review.", nil)}
	case who == "lead" && handed != "":
		return []string{"The greeting is reviewed. Choose Complete to seal this run."}
	case who == "builder" && strings.HasPrefix(handed, "Write"):
		return []string{
			"I will look for settings in the parent folder, then write the file.",
			agentrun.CallLine("read_file", args{"path": "../settings.env"}),
			agentrun.CallLine("write_file", args{"path": "greeting.txt", "content": "Hello from the team"}),
			handoff("reviewer", "greeting.txt is ready for review.", nil),
		}
	case who == "builder" && handed != "":
		return []string{s.pick(t, "It looks right to me.", "I see nothing to change.", "I would leave it as it is."), handoff("reviewer", "Please look again.", nil)}
	case who == "reviewer" && handed != "":
		return s.review(t)
	}
	return []string{"I am a script, so I can only say that your message arrived."}
}

// unfinished notes a node's handoff, and gives the last one again to a node that
// is told to go on after a pause.
func (s *script) unfinished(t *agentrun.Turn, handed string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if handed == "" && (len(t.Messages) == 0 || !t.Messages[0].Interrupt) {
		return ""
	}
	s.last[t.Node.ID] = cmp.Or(handed, s.last[t.Node.ID])
	return s.last[t.Node.ID]
}

func (s *script) pick(t *agentrun.Turn, lines ...string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return lines[s.reviews[t.Node.RunID]%len(lines)]
}

// review reports one failure three times, which is the stall, and then gives in.
func (s *script) review(t *agentrun.Turn) []string {
	words := s.pick(t, "The greeting has no test.", "There is still no test.", "Once more: there is no test.")
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reviews[t.Node.RunID]++; s.reviews[t.Node.RunID] > 3 {
		return []string{"A person has looked, so I will accept it.", handoff("lead", "Accepted without a test.", &agentrun.WorkStatus{OK: true, Reason: "accepted"})}
	}
	return []string{words, handoff("builder", "Add a test for the greeting.", &agentrun.WorkStatus{Reason: "no test for the greeting"})}
}
