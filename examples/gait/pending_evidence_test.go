package main

// pendingEvidence names the cases of silent.jsonl that do not pass yet.
var pendingEvidence []string
