package main

func Example() {
	main()
	// Output:
	// read_file {"path": "notes.txt"}
	//   allow: "hello"
	// write_file {"path": "../escape.txt", "text": "x"}
	//   block: [endpoint_constraint_violation endpoint_path_not_allowlisted matched_rule_workspace_files]
	// delete_file {"path": "notes.txt"}
	//   require_approval: [approval_token_missing destructive_apply_requires_approval matched_rule_workspace_files]
	// trace verified: read_file, allow
	// trace verified: write_file, block
	// trace verified: delete_file, require_approval
	// block changed to allow: verification failed: the document differs from what was signed
	// sealed and verified: 3 calls, none changed, removed, added or moved
}
