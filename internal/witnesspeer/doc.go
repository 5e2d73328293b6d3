// Package witnesspeer holds checkpoints and proofs to a real witness, litewitness,
// and to the verifiers of transparency-dev/formats. It is a module of its own, so
// that importers require neither.
package witnesspeer
