// Package toolrun runs the tool calls that a Guard allows, within bounds.
//
// Describe each tool with a [Definition], or load manifests with [LoadManifests].
// Make a [Runtime] with [New], giving it the Guard and the backends that the
// tools need, and pass each [Request] to [Runtime.Execute].
//
// Every call takes one path, whatever its backend: the request is checked, the
// Guard decides and signs, a repeated delivery is answered from the store, secrets
// are resolved, the tool is tried under a deadline, and the outcome is redacted
// and recorded. A failure is a [Response] with an [Error], never a Go error.
//
// The backends are the subpackages native, container, wasm and external, so a
// program links only those that it uses. A tool whose backend is absent is
// refused; it never runs with less isolation. To write another, implement
// [Backend] and check it with conformance.ToolRuntime.
//
// Requests, responses and manifests are those of Orloj's v1 tool contract.
package toolrun
