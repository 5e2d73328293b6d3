package proxy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

const (
	// listPatience is how long a server has to list its tools.
	listPatience = 30 * time.Second
	// listLife is how long a listing is believed, since not every server announces changes.
	listLife = time.Minute
	// maxPages ends a listing whose cursor never runs out.
	maxPages = 1000
)

// A Tool is one entry of a server's tools/list.
type Tool struct {
	// Name is the tool's name.
	Name string
	// Definition is the whole entry in canonical form, with members that no library
	// knows and with integers digit for digit.
	Definition json.RawMessage
}

// readPage reads a result of tools/list.
func readPage(result []byte) (tools []Tool, cursor string, err error) {
	var list, next []byte
	if f := strict.fields(result, []string{"tools", "nextCursor"}, &list, &next); f != nil {
		return nil, "", f
	}
	if !bytes.HasPrefix(list, []byte("[")) {
		return nil, "", errors.New("tools is not an array")
	}
	jsonptr.Members(list, func(_, item []byte) {
		definition, bad := canonical(item)
		name := text(member(definition, "name"))
		if bad == nil && name == "" {
			bad = errors.New("it has no name")
		}
		if bad != nil && err == nil {
			err = fmt.Errorf("tool %d: %w", len(tools)+1, bad)
		}
		tools = append(tools, Tool{name, definition})
	})
	return tools, text(next), err
}

func canonical(doc []byte) ([]byte, error) {
	out, _, err := rfc8785.Append(nil, doc, rfc8785.Options{ExactIntegers: true})
	return out, err
}

type asker func(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error)

// listTools reads every page. meta is the _meta of each request, or nil.
func listTools(ctx context.Context, ask asker, meta []byte) (all []Tool, err error) {
	params, size := with([]byte("{}"), "_meta", meta), 0
	for range maxPages {
		result, err := ask(ctx, methodList, params)
		if err != nil {
			return nil, err
		}
		if size += len(result); size > 4*canon.DefaultMaxBytes {
			return nil, rfc8785.TooLarge(4 * canon.DefaultMaxBytes)
		}
		tools, cursor, err := readPage(result)
		if all = append(all, tools...); err != nil || cursor == "" {
			return all, err
		}
		params = with(params, "cursor", govern.Quote(cursor))
	}
	return nil, fmt.Errorf("the listing has more than %d pages", maxPages)
}

// A catalog is what one client's server has said of its tools.
type catalog struct {
	mu sync.Mutex
	// current is what the server last said to anyone. shown is what the client was last
	// given, where that broke a pin: a server gains nothing by telling the proxy otherwise.
	shown, current map[string][]Tool
	since          time.Time // of the oldest entry in current
	changes        int
}

func byName(tools []Tool) map[string][]Tool {
	index := make(map[string][]Tool, len(tools))
	for _, t := range tools {
		index[t.Name] = append(index[t.Name], t)
	}
	return index
}

// show notes one page on its way to the client.
func (c *catalog) show(tools []Tool, brokePin func(name string) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.shown == nil {
		c.shown = map[string][]Tool{}
	}
	if c.current == nil {
		c.current, c.since = map[string][]Tool{}, time.Now()
	}
	for name, same := range byName(tools) {
		if c.current[name] = same; brokePin(name) {
			c.shown[name] = same
		} else {
			delete(c.shown, name)
		}
	}
}

func (c *catalog) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current = nil
	c.changes++
}

// find returns the definitions that a call must answer for, the current one
// first. It calls list unless it knows the tool from a fresh listing.
func (c *catalog) find(name string, list func() ([]Tool, error)) ([]Tool, error) {
	c.mu.Lock()
	current, shown, changes := c.current[name], c.shown[name], c.changes
	fresh := time.Since(c.since) < listLife
	c.mu.Unlock()
	if current == nil || !fresh {
		tools, err := list()
		if err != nil {
			return nil, err
		}
		index := byName(tools)
		current = index[name]
		c.mu.Lock()
		if c.changes == changes {
			c.current, c.since = index, time.Now()
		}
		c.mu.Unlock()
	}
	if current == nil {
		return nil, nil
	}
	return slices.Concat(current, shown), nil
}

// watchesTools reports whether any decision depends on a tool's definition.
func (p *Proxy) watchesTools() bool { return p.opts.Pins != nil || p.gate.Guard.Policy().UsesHints() }

// inspect learns from a message on its way to the client. It returns the message,
// or an error in place of a listing that cannot be held against the pins.
func (p *Proxy) inspect(m *message, c *catalog) *message {
	if m.method == methodListStale {
		c.forget()
	}
	if m.result == nil || !p.watchesTools() || !isListing(m.result) {
		return m
	}
	tools, _, err := readPage(m.result)
	switch {
	case err == nil:
		c.show(tools, p.pin(tools))
	case p.opts.Pins != nil:
		return (&fault{text: "its list of tools cannot be pinned: " + err.Error()}).ofServer().response(m.id)
	}
	return m
}

// isListing goes by shape and not by id, since clients match ids loosely.
func isListing(result []byte) bool {
	var tools []byte
	f := lenient.fields(result, []string{"tools"}, &tools)
	return tools != nil && tools[0] == '[' || f != nil && result[0] == '{'
}

// pin holds a listing against the pins, and returns a test for the tools that failed.
func (p *Proxy) pin(tools []Tool) (failed func(name string) bool) {
	if p.opts.Pins == nil {
		return func(string) bool { return false }
	}
	changes, err := p.opts.Pins.See(tools...)
	if err != nil {
		p.log.Error("the pins cannot be kept", "error", err)
	}
	changed := map[string]bool{}
	for _, change := range changes {
		changed[change.Tool] = true
		p.log.Warn("a tool has changed, and is blocked until a person accepts that", "tool", change.Tool, "difference", change.Difference)
	}
	return func(name string) bool { return err != nil || changed[name] }
}

// vouch returns what the tool's definition means for a call.
func (p *Proxy) vouch(ctx context.Context, call *toolCall, c *catalog, via route) []toolgate.CallOption {
	if !p.watchesTools() {
		return nil
	}
	tools, err := c.find(call.name, func() ([]Tool, error) {
		ctx, cancel := context.WithTimeout(ctx, listPatience)
		defer cancel()
		tools, err := listTools(ctx, via.askServer, call.envelope())
		if err == nil {
			p.pin(tools)
		}
		return tools, err
	})
	var definition json.RawMessage
	if tools != nil {
		definition = tools[0].Definition
	}
	return []toolgate.CallOption{toolgate.WithHints(govern.Hints(definition)), p.objection(tools, err)}
}

// objection returns a refusal, or nil.
func (p *Proxy) objection(tools []Tool, listErr error) toolgate.CallOption {
	switch {
	case listErr != nil:
		return toolgate.WithRefusal("tool_definition_unavailable", "the server did not list its tools: "+listErr.Error())
	case p.opts.Pins == nil:
		return nil
	case tools == nil:
		return toolgate.WithRefusal("tool_not_listed", "the server does not list this tool, so it has no pin")
	}
	changes, err := p.opts.Pins.See(tools...)
	switch {
	case err != nil:
		return toolgate.WithRefusal("tool_pins_unavailable", err.Error())
	case changes != nil:
		return toolgate.WithRefusal("tool_definition_changed",
			"the tool's definition has changed since it was pinned, and a person must accept the change:\n"+fmt.Sprintf("%.4000s", changes[0].Difference))
	}
	return nil
}

// envelope returns the part of a call's _meta that stands in for a handshake.
func (c *toolCall) envelope() []byte {
	if c.revision == "" {
		return nil
	}
	meta := []byte("{}")
	for _, name := range []string{metaRevision, metaCapabilities, metaClient} {
		meta = with(meta, name, member(c.meta, name))
	}
	return meta
}
