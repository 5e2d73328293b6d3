// Package agentrun runs teams of agents that hand work to one another while a
// person watches and approves. Every tool call passes a [toolgate.Guard], and a
// finished run is a signed pack.
//
// # First steps
//
// [Open] an [Engine] on a data folder with a [Provider] for each kind of agent.
// Make a run with [Engine.CreateRun], give it nodes and edges, and start it off
// with [Engine.Chat]. Watch with [Engine.Follow], and answer what
// [Engine.Approvals] lists with [Engine.Resolve].
//
// Package chatapi has a provider for the OpenAI-compatible chat API, and package
// process has providers for command-line agents. Package httpapi serves
// an Engine over REST and WebSocket, with a page to watch it on.
//
// # The log is the truth
//
// A run changes only by events, which are synced to its events.jsonl before
// anyone hears of them. Its [State] is the fold of those events, live and after a
// crash alike: see [State.Apply].
//
// # Who decides
//
// A run has rules of its own: capabilities, modes, edges and its folder.
// [Options.Policy] adds yours. The Guard applies both to each call, and the
// stricter answer stands.
package agentrun
