// Package conformance tests other people's code against toolgate's interfaces and
// the Gait v1 formats. Each helper goes on after a fault, and lists all that is
// wrong.
//
// # Suites
//
// A suite drives an implementation. It is named after what it tests, takes a
// *testing.T, and runs its cases as subtests:
//
//   - [Adapter]: a framework's integration with a Guard.
//   - [Policy]: a policy file, against a table of calls. [PolicyTest] takes a
//     parsed policy and Guard options, and also plays test files.
//   - [Reader]: a downstream reader, against the additions that v1 allows.
//   - [PackSpec]: a program that verifies, builds or compares packs.
//   - [Store], [Recorder], [ToolRuntime], [EvidenceProvider]: backends.
//
// # Checks
//
// A check judges what a producer wrote, and returns nil or a *[FaultError]:
// [CheckIntent], [CheckResult], [CheckTrace], [CheckEnvelope], [CheckRunpack],
// [CheckPack], [CheckChain], [CheckReceipt] and [CheckStable]. They demand all
// that the contracts ask of a producer, where toolgate's readers fill in what is
// missing, and they use a canonicaliser and a zip reader that are not toolgate's.
// They are for tests: to decide whether to trust evidence, use the Verify
// functions of its package.
//
// # Other languages
//
// [Vectors] holds inputs with their expected results, as JSON.
package conformance
