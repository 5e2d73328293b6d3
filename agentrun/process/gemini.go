package process

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/toolgate/toolgate/agentrun"
)

// NewGemini runs the gemini command line, one process for each turn. It never asks,
// so its own tools are only reported. Unless [agentrun.Turn.SkipChecks] allows
// more to a node that may run commands, it runs in its default mode, in which it
// denies itself every tool that would need a confirmation.
func NewGemini(opts Options) agentrun.Provider {
	return newProvider(provider{
		Options: opts.stock("gemini", geminiKeys, geminiSettings), prompt: plainPrompt, lines: geminiLines(), resumes: true,
		explainExit: explainGeminiExit,
		flags: func(t *agentrun.Turn, sessionID string) (flags, resume []string) {
			mode := "default"
			if t.Node.Capabilities.RunCommands && t.SkipChecks() {
				mode = "yolo"
			}
			if sessionID != "" {
				resume = []string{"--resume", sessionID}
			}
			return append([]string{"--output-format", "stream-json", "--approval-mode", mode}, opts.modelFlag()...), resume
		},
	})
}

// geminiUntrusted is the exit code with which gemini leaves a folder that it does not trust.
const geminiUntrusted = 55

func explainGeminiExit(code int, stderr string) string {
	if code != geminiUntrusted && !strings.Contains(strings.ToLower(stderr), "trusted") {
		return ""
	}
	return "gemini does not trust the run's folder: trust it in gemini, or set GEMINI_CLI_TRUST_WORKSPACE=true, which is passed on"
}

type geminiLine struct {
	Role       string          `json:"role"`
	Content    string          `json:"content"`
	ToolName   string          `json:"tool_name"`
	ToolID     string          `json:"tool_id"`
	Parameters json.RawMessage `json:"parameters"`
	Status     string          `json:"status"`
	Output     text            `json:"output"`
	Error      text            `json:"error"`
}

func geminiLines() map[string]handler {
	return map[string]handler{
		"init": on((*exchange).init), "error": on(notice), "result": on((*exchange).result),
		"message": on(func(x *exchange, l geminiLine) {
			if l.Role == "assistant" {
				x.sayAfterTools(l.Content)
			}
		}),
		"tool_use": on(func(x *exchange, l geminiLine) {
			x.turn.ReportCall(agentrun.ProviderCall{ID: l.ToolID, Name: l.ToolName, Args: l.Parameters})
			x.turn.ReportStart(l.ToolID)
			x.afterTool = true
		}),
		"tool_result": on(func(x *exchange, l geminiLine) {
			x.turn.ReportResult(l.ToolID, agentrun.ToolResult{OK: l.Status == "success", Output: string(cmp.Or(l.Error, l.Output))})
		}),
	}
}
