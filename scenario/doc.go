// Package scenario decides from evidence whether an agent has finished a stage
// of its work. It implements Decision Gate's scenarios and runpacks.
//
// A [Spec] lists stages. Each stage has gates, each gate a tree of conditions,
// and each condition compares the answer of a [Provider] with an expected value.
// A condition is True, False or Unknown, and a run leaves a stage only when all
// its gates are True. A provider that fails, hangs or answers too much gives
// Unknown, so the run holds.
//
// Make an [Engine] with [New], then call [Engine.Define], [Engine.Start] and
// [Engine.Next]. The engine reads no clock: every call brings its [Timestamp].
// Its state is in a [store.Store], which several engines may share.
// [Engine.Export] makes a runpack, and [Verify] replays one offline.
//
// An Engine satisfies the Guard's Options.Scenarios, so a policy rule with
// require_scenario can keep a tool locked until a run has completed.
//
// The subpackages are provider (time, env, json, http), mcpprovider (other
// processes), typed (OpenAPI operations) and server (the tools over MCP).
package scenario
