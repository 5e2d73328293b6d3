package main

// pendingPolicy names the cases of silent.jsonl that do not pass yet.
var pendingPolicy = []string{
	"check/a-denied-folder-without-its-contents",
	"check/an-ending-that-misses-subfolders",
	"check/a-name-that-misses-subfolders",
	"check/braces",
	"check/home-as-a-variable",
	"check/a-url-in-a-domain-list",
	"check/a-port-in-a-domain-list",
	"check/a-leading-dot-in-a-domain-list",
	"check/a-range-in-a-domain-list",
	"check/a-wildcard-in-target-values",
	"check/a-limit-of-zero",
	"check/an-unknown-operation",
	"check/an-unknown-risk-class",
	"check/a-block-that-an-allow-always-hides",
	"check/two-tied-allowlists-with-nothing-in-common",
	"check/a-read-only-rule-that-a-writing-tool-satisfies",
	"check/different-limits-that-share-a-counter",
	"check/dataflow-on-a-tool-of-bare-calls",
	"check/an-allow-rule-with-after-tools",
}
