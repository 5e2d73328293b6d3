default_verdict: block
tools:
  write_file:
    targets: [{arg: /path, kind: path, operation: write}]
rules:
  - name: project-files
    effect: allow
    match: {tool_names: [write_file]}
    endpoint: {path_allowlist: [/workspace/**]}
  - name: one-refund
    effect: allow
    match: {tool_names: [refund], identities: [clerk]}
    rate_limit: {requests: 1, window: minute}
