package service

import (
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/stops"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/timetext"
)

type stopView struct {
	ID       string `json:"id"`
	InForce  bool   `json:"in_force"`
	All      bool   `json:"all"`
	Identity string `json:"identity"`
	Tool     string `json:"tool"`
	// Other has the selectors that only the command can give.
	Other     string    `json:"other"`
	Reason    string    `json:"reason"`
	By        string    `json:"by"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

func viewOfStop(stop gate.Stop) stopView {
	others := stop
	others.Identity = ""
	others.ToolName = ""
	return stopView{
		ID:        stop.EntryID,
		InForce:   stop.InForce(time.Now()),
		All:       stop.StopsAll(),
		Identity:  stop.Identity,
		Tool:      stop.ToolName,
		Other:     strings.Join(stops.Selectors(others), " "),
		Reason:    stop.Reason,
		By:        stop.Actor,
		CreatedAt: stop.CreatedAt.UTC(),
		ExpiresAt: stop.ExpiresAt.UTC(),
	}
}

type stopsAnswer struct {
	Stops []stopView `json:"stops"`
}

func (s *Service) listStops(r *request) (reply, error) {
	all, err := stops.InStore(s.guard.Store()).List(r.Context())
	if err != nil {
		return reply{}, err
	}
	var answer stopsAnswer
	for _, stop := range all {
		answer.Stops = append(answer.Stops, viewOfStop(stop))
	}
	return ok(answer)
}

type stopBody struct {
	Identity *string `json:"identity"`
	Tool     *string `json:"tool"`
	All      bool    `json:"all"`
	Reason   string  `json:"reason"`
	For      string  `json:"for"`
}

// stopBy returns the stop that a person has asked for.
func (b stopBody) stopBy(name string) (gate.Stop, error) {
	identity, err := selector("identity", b.Identity)
	if err != nil {
		return gate.Stop{}, err
	}
	tool, err := selector("tool", b.Tool)
	if err != nil {
		return gate.Stop{}, err
	}
	stop := gate.Stop{Identity: identity, ToolName: tool, Reason: tidy.Trim(b.Reason), Actor: name}
	if b.All != stop.StopsAll() {
		return gate.Stop{}, badRequest("give either all, or an identity, a tool or both")
	}
	if b.All {
		stop.EntryID = "all-" + strings.ToLower(rand.Text()[:8])
	}
	if b.For == "" {
		return stop, nil
	}
	span, err := timetext.Span(b.For)
	if err != nil {
		return gate.Stop{}, badRequest("for: %v", err)
	}
	stop.ExpiresAt = time.Now().Add(span).UTC()
	return stop, nil
}

// selector keeps a value that was left blank by mistake from widening a stop.
func selector(name string, given *string) (string, error) {
	if given == nil {
		return "", nil
	}
	value := tidy.Trim(*given)
	if value == "" {
		return "", badRequest("%s: it must not be blank", name)
	}
	return value, nil
}

type stopAnswer struct {
	Stop stopView `json:"stop"`
}

func (s *Service) addStop(r *request) (reply, error) {
	body, err := decode[stopBody](r, "identity", "tool", "all", "reason", "for")
	if err != nil {
		return reply{}, err
	}
	stop, err := body.stopBy(r.name)
	if err != nil {
		return reply{}, err
	}
	added, err := stops.InStore(s.guard.Store()).Add(r.Context(), stop)
	if err != nil {
		return reply{}, blameInput(err)
	}
	s.opts.Logger.Info("a stop was added", "stop", stops.Describe(added, time.Now()))
	return ok(stopAnswer{Stop: viewOfStop(added)})
}

type liftedAnswer struct {
	ID string `json:"id"`
}

func (s *Service) liftStop(r *request) (reply, error) {
	id := r.PathValue("id")
	err := stops.InStore(s.guard.Store()).Remove(r.Context(), id)
	if errors.Is(err, stops.ErrNotFound) {
		return reply{}, failure{http.StatusNotFound, err.Error()}
	}
	if err != nil {
		return reply{}, err
	}
	s.opts.Logger.Info("a stop was lifted", "id", id, "by", r.name)
	return ok(liftedAnswer{ID: id})
}
