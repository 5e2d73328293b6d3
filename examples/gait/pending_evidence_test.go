package main

// pendingEvidence names the cases of silent.jsonl that do not pass yet.
var pendingEvidence = []string{
	"seal/replaces-only-a-seal-that-it-holds",
	"seal/pruning-keeps-the-only-copy",
	"seal/never-over-a-segment",
	"pruned/policy-simulate-reads-what-is-left",
	"pruned/a-checkpoint-that-cannot-be-made-fails-no-call",
	"keys/a-repeated-public-key-after-a-rotation",
	"inspect/calls-in-the-order-they-were-made",
	"record/a-64-bit-integer-in-a-result",
	"record/a-64-bit-integer-in-a-result-payload",
	"job/a-stopped-call-is-in-the-events",
}
