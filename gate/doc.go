// Package gate parses a policy and judges intents by it.
//
// [ParsePolicy] and [LoadPolicy] compile a YAML policy once. [Policy.Evaluate] is
// then a pure function of the intent and of the [Facts] that the host vouches
// for. Its [Outcome] has the verdict, the rules that matched, and which check
// gave which reason. The language is described in docs/policy.md.
//
// Evaluate keeps no state, so it cannot count calls or check tokens. What a rule
// asks of that kind is listed in [Outcome.Needs], and an allow is final only once
// that is met. Hosts should therefore decide through toolgate.Guard, and call
// Evaluate to test and compare policies.
package gate
