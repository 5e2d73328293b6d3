# A starter for "gait hook", the PreToolUse hook of Claude Code.
# allow skips the prompt, require_approval shows it, and block refuses the call.
schema_id: gait.gate.policy
schema_version: 1.0.0
default_verdict: require_approval

tools:
  Read:
    risk_class: low
    targets: [{arg: /file_path, kind: path, operation: read}]
  Write: &writes
    risk_class: medium
    targets: [{arg: /file_path, kind: path, operation: write}]
  Edit: *writes
  WebFetch:
    risk_class: medium
    targets: [{arg: /url, kind: url, operation: get}]

# Rules of one priority all apply, and the strictest wins.
rules:
  - name: no-secrets
    effect: allow
    match: {tool_names: [Read, Write, Edit]}
    endpoint:
      path_denylist: ["**/.env", "**/.env.*", "**/.ssh/**", "**/.aws/**", "**/.gnupg/**", "**/.netrc", "**/*.pem", "**/*_private.key"]

  - name: ask-outside-the-project
    effect: allow
    match: {tool_names: [Read, Write, Edit]}
    endpoint:
      path_allowlist: ["/WORKSPACE/**"]
      action: require_approval

  # The agent must not rewrite its own rules, or plant a command that git will run.
  - name: ask-before-changing-the-rules
    effect: allow
    match: {tool_names: [Write, Edit]}
    endpoint:
      path_denylist: ["**/.claude/**", "**/.mcp.json", "**/.git/**", "**/.gait/**", "**/.gait.yaml", "**/gait.policy.yaml"]
      action: require_approval

  # A page may hold instructions for the agent, so edits after a fetch are shown.
  - name: ask-after-the-web
    effect: require_approval
    match: {tool_names: [Write, Edit], after_tools: [WebFetch]}

  - name: fetch-documentation
    effect: allow
    match: {tool_names: [WebFetch]}
    endpoint:
      domain_allowlist: [go.dev, pkg.go.dev, docs.python.org, developer.mozilla.org]
      action: require_approval

  # Only the first words are compared, so list no command that an option could
  # make write or print a file, as "git diff --output" and "cat" can.
  - name: harmless-commands
    effect: allow
    match:
      tool_names: [Bash]
      args:
        /command: {only_commands: [git status, ls, pwd]}

  # Every other command gets the default, and is shown to you. To refuse some
  # outright, add a rule like this one. It also refuses a line that it cannot see
  # into, such as one with sh -c, xargs or sudo.
  # - name: never
  #   effect: block
  #   match:
  #     tool_names: [Bash]
  #     args:
  #       /command: {any_command: [git push --force, shutdown]}
