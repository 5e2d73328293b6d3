package service

import (
	"context"
	_ "embed"
	"fmt"
	"net/http"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/httpaccess"
)

//go:embed openapi.yaml
var openAPI string

// An audience is whom a route is for.
type audience string

const (
	forAnyone audience = "anyone"
	forAgents audience = "agents"
	forPeople audience = "people"
)

// A route is one operation of openapi.yaml.
type route struct {
	method, path string
	audience     audience
	serve        func(*request) (reply, error)
}

func (s *Service) routes() []route {
	const get, post = http.MethodGet, http.MethodPost
	return []route{
		{get, "/healthz", forAnyone, health},
		{get, "/v1/openapi.yaml", forAnyone, describeAPI},

		{post, "/v1/calls", forAgents, s.beginCall},
		{post, "/v1/calls/{id}/end", forAgents, s.endCall},
		{get, "/v1/parked/{id}", forAgents, s.showParked},
		{post, evaluationPath, forAgents, s.evaluateOne},
		{post, evaluationsPath, forAgents, s.evaluateMany},
		{get, configurationPath, forAgents, s.describeAuthZEN},

		{get, "/v1/me", forPeople, s.showMe},
		{get, "/v1/approvals", forPeople, s.listApprovals},
		{post, "/v1/approvals/{id}", forPeople, s.answerApproval},
		{get, "/v1/log", forPeople, s.searchLog},
		{get, "/v1/log/{id}", forPeople, s.showCall},
		{get, "/v1/log/{id}/proof", forPeople, s.proveCall},
		{get, "/v1/verdicts", forPeople, s.countVerdicts},
		{get, "/v1/session", forPeople, s.showSession},
		{get, "/v1/budgets", forPeople, s.listBudgets},
		{get, "/v1/stops", forPeople, s.listStops},
		{post, "/v1/stops", forPeople, s.addStop},
		{http.MethodDelete, "/v1/stops/{id}", forPeople, s.liftStop},
	}
}

// A caller is who has been let in.
type caller struct {
	name    string                // a person's
	vouched []toolgate.CallOption // what the host knows of an agent
}

// A door says how each audience is let in. The routes of any other are not served.
type door map[audience]func(*http.Request) (caller, error)

// handler serves the routes that a door leads to, and with those for people, the page.
func (s *Service) handler(d door) http.Handler {
	d[forAnyone] = func(*http.Request) (caller, error) { return caller{}, nil }
	mux := http.NewServeMux()
	methods := map[string][]string{}
	for _, route := range s.routes() {
		if d[route.audience] == nil {
			continue
		}
		mux.Handle(route.method+" "+route.path, s.endpoint(route, d))
		methods[route.path] = append(methods[route.path], route.method)
	}
	for path, allowed := range methods {
		mux.Handle(path, s.wrongMethod(allowed))
	}

	noRoute := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.fail(w, r, failure{http.StatusNotFound, "there is no such route; v1/openapi.yaml lists them"})
	})
	mux.Handle("/v1/", noRoute)
	mux.Handle("/access/", noRoute)
	if d[forPeople] == nil {
		mux.Handle("/", noRoute)
	} else {
		mux.Handle("/", onlyToRead(pageHandler(), noRoute))
	}
	return rooted(s.checkSite(mux))
}

func (s *Service) endpoint(route route, d door) http.HandlerFunc {
	admit := d[route.audience]
	return func(w http.ResponseWriter, r *http.Request) {
		who, err := admit(r)
		if err != nil {
			s.fail(w, r, err)
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), s.opts.Timeout)
		defer cancel()
		answer, err := route.serve(&request{Request: r.WithContext(ctx), caller: who, writer: w, maxBody: s.opts.MaxBodyBytes})
		if err != nil {
			s.fail(w, r, err)
			return
		}
		answer.write(w)
	}
}

// onlyToRead keeps a call that is posted to a wrong path from getting the page, with its 200.
func onlyToRead(page, otherwise http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			page.ServeHTTP(w, r)
			return
		}
		otherwise.ServeHTTP(w, r)
	}
}

func (s *Service) wrongMethod(allowed []string) http.HandlerFunc {
	list := strings.Join(allowed, ", ")
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Allow", list)
		s.fail(w, r, failure{http.StatusMethodNotAllowed, fmt.Sprintf("this route takes %s", list)})
	}
}

// checkSite turns away the pages of other sites, and sets the headers of every answer.
func (s *Service) checkSite(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		httpaccess.Harden(w.Header())
		w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
		if id := r.Header.Get("X-Request-ID"); id != "" {
			w.Header().Set("X-Request-ID", id)
		}
		if s.isFromAnotherSite(r) {
			s.fail(w, r, failure{http.StatusForbidden, "pages of another site may not call this server"})
			return
		}
		next.ServeHTTP(w, r)
	})
}

// rooted lets a host strip its prefix with the last slash or without it.
func rooted(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/") {
			r = r.Clone(r.Context())
			r.URL.RawPath = "/" + r.URL.EscapedPath()
			r.URL.Path = "/" + r.URL.Path
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Service) isFromAnotherSite(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Site") {
	case "cross-site", "same-site":
		// A person may follow a link to the page, as from the webhook.
		followsLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
		return !followsLink || r.URL.Path != "/"
	}
	origin := r.Header.Get("Origin")
	return origin != "" && !httpaccess.SameHost(origin, r.Host) && !httpaccess.SameHost(origin, s.site.Host)
}

type healthAnswer struct {
	OK bool `json:"ok"`
}

func health(*request) (reply, error) { return ok(healthAnswer{OK: true}) }

func describeAPI(*request) (reply, error) {
	return reply{status: http.StatusOK, contentType: "application/yaml", body: []byte(openAPI)}, nil
}
