// Package conformance holds test suites for other people's implementations of
// toolgate's interfaces and formats. Call them from an ordinary Go test: each
// runs its checks as subtests and reports all that is wrong.
package conformance
