package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/diff"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/sign"
)

func (s *server) routes() http.Handler {
	const run, node = "/api/runs/{run}", "/api/runs/{run}/nodes/{node}"
	mux := http.NewServeMux()
	for pattern, serve := range map[string]func(request) (object, error){
		"GET /api/info":                             s.info,
		"POST /api/runs":                            s.createRun,
		"GET /api/runs":                             s.listRuns,
		"GET " + run:                                s.getRun,
		"PATCH " + run:                              s.patchRun,
		"DELETE " + run:                             s.deleteRun,
		"GET " + run + "/events":                    s.events,
		"POST " + run + "/nodes":                    s.addNode,
		"PATCH " + node:                             s.patchNode,
		"DELETE " + node:                            s.deleteNode,
		"POST " + node + "/start":                   control(s.engine.StartNode),
		"POST " + node + "/stop":                    control(s.engine.StopNode),
		"POST " + node + "/reset":                   control(s.engine.ResetNode),
		"POST " + node + "/interrupt":               control(s.engine.InterruptNode),
		"POST " + run + "/edges":                    s.addEdge,
		"DELETE " + run + "/edges/{edge}":           s.deleteEdge,
		"POST " + run + "/chat":                     s.chat,
		"GET " + run + "/artifacts/{artifact}":      s.artifact,
		"GET " + run + "/approvals/{approval}/diff": s.diff,
		"GET /api/approvals":                        s.approvals,
		"POST /api/approvals/{approval}/resolve":    s.resolve,
	} {
		mux.Handle(pattern, s.endpoint(serve))
	}
	mux.HandleFunc("GET "+run+"/pack", s.sealed(sendPack))
	mux.HandleFunc("GET "+run+"/audit", s.sealed(s.sendAuditPage))
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		fail(w, statusError{http.StatusNotFound, "there is no route with that method and path"})
	})
	return mux
}

func (s *server) info(request) (object, error) {
	return object{
		"contractVersion": agentrun.ContractVersion, "providers": s.engine.Providers(), "notice": s.Notice,
		"keyId": sign.IDOf(s.engine.PublicKey()),
	}, nil
}

func (s *server) createRun(r request) (object, error) {
	var spec agentrun.RunSpec
	if err := r.decode(&spec); err != nil {
		return nil, err
	}
	run, err := s.engine.CreateRun(spec)
	return object{"run": run}, err
}

func (s *server) listRuns(request) (object, error) { return object{"runs": s.engine.Runs()}, nil }

func (s *server) getRun(r request) (object, error) {
	state, err := s.engine.State(r.id("run"))
	return object{"run": state.Run, "approvals": append([]agentrun.Approval{}, state.Approvals...), "cursor": state.Cursor}, err
}

// fixed holds the members of a patch that must not be in one.
type fixed struct {
	ID    *json.RawMessage `json:"id"`
	RunID *json.RawMessage `json:"runId"`
}

func (f fixed) check() error {
	if f.ID != nil || f.RunID != nil {
		return badRequest("patch", "id and runId cannot be changed")
	}
	return nil
}

func (s *server) patchRun(r request) (object, error) {
	var body struct {
		Patch *struct {
			agentrun.RunChange
			fixed
		} `json:"patch"`
	}
	if err := r.decode(&body); err != nil {
		return nil, err
	}
	if body.Patch == nil {
		return nil, badRequest("patch", "is required")
	}
	if err := body.Patch.check(); err != nil {
		return nil, err
	}
	// A run that is finished gets its seal even if the client goes away.
	run, err := s.engine.UpdateRun(context.WithoutCancel(r.Context()), r.id("run"), body.Patch.RunChange)
	return object{"run": run}, err
}

func (s *server) deleteRun(r request) (object, error) {
	return object{"runId": r.id("run")}, s.engine.DeleteRun(r.id("run"))
}

func (s *server) events(r request) (object, error) {
	before, err := cursorIn(r.Request, "before")
	if err != nil {
		return nil, err
	}
	limit := agentrun.DefaultPageSize
	if query := r.URL.Query(); query.Has("limit") {
		if limit, err = strconv.Atoi(query.Get("limit")); err != nil {
			return nil, badRequest("limit", "must be a whole number")
		}
	}
	page, err := s.engine.Events(r.id("run"), before, limit)
	paging := object{"nextCursor": nil, "hasMore": page.Start > 0}
	if page.Start > 0 {
		paging["nextCursor"] = page.Start
	}
	return object{"events": page.Events, "page": paging}, err
}

func (s *server) addNode(r request) (object, error) {
	var body struct {
		Node *agentrun.NodeSpec `json:"node"`
	}
	if err := r.decode(&body); err != nil {
		return nil, err
	}
	if body.Node == nil {
		return nil, badRequest("node", "is required")
	}
	node, err := s.engine.AddNode(r.id("run"), *body.Node)
	return object{"node": node}, err
}

func (s *server) patchNode(r request) (object, error) {
	var typed struct {
		Patch  *agentrun.NodeChange `json:"patch"`
		Config *agentrun.NodeSpec   `json:"config"`
	}
	var raw struct {
		Patch  json.RawMessage `json:"patch"`
		Config json.RawMessage `json:"config"`
	}
	if err := cmp.Or(r.decode(&typed), r.decode(&raw)); err != nil {
		return nil, err
	}
	if typed.Patch == nil && typed.Config == nil {
		return nil, badRequest("patch", "is required")
	}
	var change agentrun.NodeChange
	if err := cmp.Or(merge(raw.Patch, &change, &change.NodeSpec, r), merge(raw.Config, &change.NodeSpec, &change.NodeSpec, r)); err != nil {
		return nil, err
	}
	node, err := s.engine.UpdateNode(r.id("run"), r.id("node"), change)
	return object{"node": node}, err
}

// merge lays one part of a node's patch over what is there, field by field. A null
// clears the two fields that can be empty.
func merge(part json.RawMessage, into any, spec *agentrun.NodeSpec, r request) error {
	if part == nil {
		return nil
	}
	var special struct {
		RunID  agentrun.ID     `json:"runId"`
		Alias  json.RawMessage `json:"alias"`
		Prompt json.RawMessage `json:"customSystemPrompt"`
	}
	if err := cmp.Or(json.Unmarshal(part, into), json.Unmarshal(part, &special)); err != nil {
		return badRequest("patch", err.Error())
	}
	if cmp.Or(special.RunID, r.id("run")) != r.id("run") {
		return badRequest("runId", "cannot be changed")
	}
	if string(special.Alias) == "null" {
		spec.Alias = new("")
	}
	if string(special.Prompt) == "null" {
		spec.CustomSystemPrompt = new("")
	}
	return nil
}

func (s *server) deleteNode(r request) (object, error) {
	return object{"nodeId": r.id("node")}, s.engine.DeleteNode(r.id("run"), r.id("node"))
}

func control(do func(run, node agentrun.ID) error) func(request) (object, error) {
	return func(r request) (object, error) { return object{"ok": true}, do(r.id("run"), r.id("node")) }
}

func (s *server) addEdge(r request) (object, error) {
	var body struct {
		Edge *agentrun.EdgeSpec `json:"edge"`
	}
	if err := r.decode(&body); err != nil {
		return nil, err
	}
	if body.Edge == nil {
		return nil, badRequest("edge", "is required")
	}
	edge, err := s.engine.AddEdge(r.id("run"), *body.Edge)
	return object{"edge": edge}, err
}

func (s *server) deleteEdge(r request) (object, error) {
	return object{"edgeId": r.id("edge")}, s.engine.DeleteEdge(r.id("run"), r.id("edge"))
}

func (s *server) chat(r request) (object, error) {
	var message agentrun.ChatMessage
	if err := r.decode(&message); err != nil {
		return nil, err
	}
	id, err := s.engine.Chat(r.id("run"), message)
	return object{"messageId": id}, err
}

func (s *server) artifact(r request) (object, error) {
	artifact, content, err := s.engine.Artifact(r.id("run"), r.id("artifact"))
	return object{"artifact": artifact, "content": string(content)}, err
}

func (s *server) approvals(request) (object, error) {
	return object{"approvals": s.engine.Approvals()}, nil
}

func (s *server) resolve(r request) (object, error) {
	var body struct {
		Resolution agentrun.Resolution `json:"resolution"`
		RunID      agentrun.ID         `json:"runId"`
	}
	if err := r.decode(&body); err != nil {
		return nil, err
	}
	err := s.engine.Resolve(body.RunID, r.id("approval"), body.Resolution)
	return object{"approvalId": r.id("approval"), "resolution": body.Resolution}, err
}

// diff shows what a call that waits would do to a file. The diff is null for any other call.
func (s *server) diff(r request) (object, error) {
	change, err := s.engine.Preview(r.id("run"), r.id("approval"))
	if change == nil {
		return object{"diff": nil}, err
	}
	patch := diff.Diff("a", []byte(change.Before), "b", []byte(change.After))
	_, hunks, _ := strings.Cut(string(patch), "+++ b\n")
	return object{"path": change.Path, "diff": hunks}, nil
}
