// Package toolgate governs what AI agents do. A host hands it a tool call; it
// decides by policy, signs the decision, runs the tool only on allow, and leaves
// evidence that anyone can verify offline.
//
// # First steps
//
// Load a policy with [gate.LoadPolicy] and a key with [sign.LoadPrivateKey], make
// a [Guard] with [New], and wrap each tool call in [Guard.Do]. The policy's tools
// section says which arguments are paths or URLs, and its rules judge them. A
// refusal is a *[Denied], whose message is fit to hand back to a model.
//
// For a tool that streams or runs elsewhere, [Guard.Begin] is the first half of Do
// and [Permit.End] the second. A host that already has a full intent calls
// [Guard.Decide]. What the host vouches for, such as the caller's identity or a
// token, goes in a [CallOption], which [ContextWith] carries through a framework.
//
// # In a framework
//
// [Func] guards a typed function. [Advise] turns its error into words for the model,
// and says whether to go on, to pause for a person or to fail. With
// Options.PauseForApproval a paused call waits in [Guard.Inbox], across restarts.
//
// # Failing closed
//
// The tool runs only after an allow has been signed and recorded. Arguments that
// two programs could read differently, an unreachable store, a panic in a hook
// and a full disk all leave it unrun. The tool gets exactly the bytes that were
// judged.
//
// # Approvals and shared state
//
// A verdict of require_approval is lifted by tokens from package grant, or by a
// person whom an [Approver] asks; [Inbox] parks the question for another process.
// Limits, spent approvals and sessions' history live in Options.Store, which
// replicas can share. A call takes all that it needs there in one update, and gives
// it back if it never starts. One that needs none of that touches no store.
//
// # Keys and evidence
//
// Keep the private key away from the agent and its tools: whoever holds it can
// sign decisions. It may stay in ssh-agent or a KMS, since any [crypto.Signer]
// with an Ed25519 key will do. Each decision has a signed trace, which holds
// digests and never arguments, and which [trace.Verify] checks with public keys
// alone. With Options.Dir it is on disk before the tool starts, in a hash-chained
// log. [Guard.Seal] turns that into a signed file, and package [evidence] verifies
// and reads both.
//
// # Compatibility
//
// toolgate is an independent implementation of the Gait v1 formats. For input
// that both accept, its digests are the gait tool's, and it verifies that tool's
// evidence. docs/compatibility.md says where they differ.
//
// A program written against this API keeps working in every later release, and
// what a release has stored opens whole in every later one.
package toolgate
