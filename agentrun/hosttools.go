package agentrun

import (
	"encoding/json"

	"github.com/toolgate/toolgate/canon"
)

// The host tools.
const (
	toolSpawnNode   = "spawn_node"
	toolCreateEdge  = "create_edge"
	toolSendHandoff = "send_handoff"
	toolTodoWrite   = "TodoWrite"
	toolFinish      = "finish"
	toolCommand     = "command"
	toolReadFile    = "read_file"
	toolListFiles   = "list_files"
	toolWriteFile   = "write_file"
	toolDeleteFile  = "delete_file"
)

// A planner works out what a call would do, and changes nothing. An error refuses it.
type planner func(c caller, args json.RawMessage) (action, error)

var hostTools = map[string]planner{
	toolSpawnNode:   withArgs(caller.spawnNode),
	toolCreateEdge:  withArgs(caller.createEdge),
	toolSendHandoff: withArgs(caller.sendHandoff),
	toolTodoWrite:   withArgs(caller.writeTodos),
	toolFinish:      withArgs(caller.finish),
	toolCommand:     withArgs(caller.command),
	toolReadFile:    withArgs(caller.readFile),
	toolListFiles:   withArgs(caller.listFiles),
	toolWriteFile:   withArgs(caller.writeFile),
	toolDeleteFile:  withArgs(caller.deleteFile),
}

func (c caller) plan(call openCall, args json.RawMessage) (action, error) {
	if !call.Host {
		return c.planProviderCall(call.Tool.Name, args)
	}
	if plan := hostTools[call.Tool.Name]; plan != nil {
		return plan(c, args)
	}
	return action{}, refuse("unknown_tool", "there is no host tool of that name")
}

func withArgs[Args any](plan func(caller, Args) (action, error)) planner {
	return func(c caller, raw json.RawMessage) (action, error) {
		var args Args
		if err := decodeArgs(raw, &args); err != nil {
			return action{}, err
		}
		return plan(c, args)
	}
}

// decodeArgs is strict, so that a tool cannot read what the policy did not.
func decodeArgs(raw json.RawMessage, into any) error { return canon.Unmarshal(raw, into) }
