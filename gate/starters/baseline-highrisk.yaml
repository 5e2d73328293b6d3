# A starter for production: a call that no rule names is blocked.
# Rename the tools to your own, then try it: gait policy test POLICY INTENT
schema_id: gait.gate.policy
schema_version: 1.0.0
default_verdict: block

# A high-risk call must say what it touches.
fail_closed:
  enabled: true
  required_fields: [targets]

# How a bare call gets its targets: which argument is a path, and what happens to it.
tools:
  tool.read:
    risk_class: low
    targets: [{arg: /path, kind: path, operation: read}]
  tool.write:
    risk_class: medium
    targets: [{arg: /path, kind: path, operation: write}]
  tool.delete:
    risk_class: high
    targets: [{arg: /path, kind: path, operation: delete}]

# The lowest priority number that matches wins. Of a tie, the strictest does.
rules:
  - name: block-deletes
    priority: 10
    effect: block
    match: {tool_names: [tool.delete]}

  - name: approve-writes
    priority: 20
    effect: require_approval
    match: {tool_names: [tool.write]}

  - name: allow-low-risk-reads
    priority: 30
    effect: allow
    match: {tool_names: [tool.read], risk_classes: [low]}
    endpoint:
      path_denylist: ["**/.env", "**/.env.*", "**/.ssh/**", "**/.aws/**"]
