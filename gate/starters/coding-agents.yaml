# A policy for Claude Code, Codex, Gemini CLI, Cursor and Copilot CLI. It denies
# secrets, asks before what is hard to undo, and leaves all else to the agent's
# own permissions. Relative patterns start at the project's root.
#
# A rule that you add with no priority ties with these, and the strictest answer
# wins. To overrule them, give it a priority below 0.
default_verdict: require_approval

# Which arguments name files, and which the log shows. Names fit in any letter case.
tools:
  Bash: &shell
    targets: [{arg: /command, kind: shell}]
    show: [/command]
  Shell: *shell
  PowerShell: *shell
  run_shell_command: *shell
  Monitor:
    targets: [{arg: /command, kind: shell, default: ""}]
    show: [/command]

  Read: &read
    targets:
      - {arg: /file_path, kind: path, operation: read, optional: true}
      - {arg: /path, kind: path, operation: read, optional: true}
    show: [/file_path, /path]
  read_file: *read
  view: *read
  read_many_files:
    targets: [{arg: /include, kind: path, operation: read}]
    show: [/include]

  Grep: &search
    targets:
      - {arg: /path, kind: path, operation: read, default: ""}
      - {arg: /paths, kind: path, operation: read, default: ""}
      - {arg: /dir_path, kind: path, operation: read, default: ""}
      - {arg: /file_path, kind: path, operation: read, default: ""}
      - {arg: /glob, kind: path, operation: read, default: ""}
      - {arg: /include_pattern, kind: path, operation: read, default: ""}
    show: [/path, /paths, /dir_path]
  Glob: *search
  grep_search: *search
  rg: *search
  list_directory: *search

  Write: &write
    targets:
      - {arg: /file_path, kind: path, operation: write, optional: true}
      - {arg: /path, kind: path, operation: write, optional: true}
    show: [/file_path, /path]
  MultiEdit: *write
  write_file: *write
  replace: *write
  create: *write
  str_replace_editor: *write
  NotebookEdit:
    targets: [{arg: /notebook_path, kind: path, operation: write}]
    show: [/notebook_path]
  Delete:
    targets:
      - {arg: /file_path, kind: path, operation: delete, optional: true}
      - {arg: /path, kind: path, operation: delete, optional: true}
    show: [/file_path, /path]
  # Copilot CLI also reports its patches as Edit.
  Edit: &edit
    targets:
      - {arg: /file_path, kind: path, operation: write, optional: true}
      - {arg: /path, kind: path, operation: write, optional: true}
      - {arg: /command, kind: patch, optional: true}
      - {arg: /input, kind: patch, optional: true}
      - {arg: /patch, kind: patch, optional: true}
    show: [/file_path, /path, /command, /input, /patch]
  apply_patch: *edit

# The check- rules match every call of their tools, and object only to the paths that they list.
rules:
  - name: check-secrets
    effect: allow
    allow_destructive: true
    match:
      tool_names: &file-tools
        [Bash, Shell, PowerShell, run_shell_command, Monitor, Read, read_file, view, read_many_files,
         Grep, Glob, grep_search, rg, list_directory, Write, MultiEdit, write_file, replace,
         create, str_replace_editor, NotebookEdit, Delete, Edit, apply_patch]
    endpoint:
      ignore_case: true
      # [*] is a star in the line itself, as in cat .env*
      path_denylist:
        - "**/.env"
        - "**/.env.*"
        - "**/.env[*]"
        - "**/*.env"
        - "**/id_rsa"
        - "**/id_dsa"
        - "**/id_ecdsa"
        - "**/id_ed25519"
        - "**/id_*_sk"
        - "**/*.key"
        - "**/*key.pem"
        - "**/*private*.pem"
        - "**/*.p12"
        - "**/*.pfx"
        - "**/*.ppk"
        - "**/.ssh/**"
        - "**/.aws/**"
        - "**/.gnupg/**"
        - "**/.kube/config"
        - "**/.netrc"
        - "**/.git-credentials"
        - "${config}/**"
      # A search leaves files out with a leading !
      path_denylist_except:
        - "**/.env*.example"
        - "**/.env*.sample"
        - "**/.env*.template"
        - "**/.env.d.ts"
        - "**/public.key"
        - "**/*pubkey.pem"
        - "**/*public*key.pem"
        - "**/!*"
    message: This file may hold secrets. Work from an example file such as .env.example, or ask the user for what you need.

  - name: own-approvals
    effect: block
    match:
      tool_names: &shells [Bash, Shell, PowerShell, run_shell_command, Monitor]
      args:
        /command:
          visible_command:
            [toolgate approve, toolgate stop lift, toolgate session clear, toolgate prune, toolgate serve, toolgate hook,
             mcp-proxy approve, mcp-proxy accept, mcp-proxy tools, mcp-proxy --policy, mcp-proxy -policy]
    message: Only a person may approve calls, lift stops or change toolgate's records. Ask the user to run this.

  - name: check-runs-later
    effect: allow
    allow_destructive: true
    match: {tool_names: *file-tools}
    endpoint:
      action: require_approval
      operations: [write, delete]
      ignore_case: true
      path_denylist:
        - "**/toolgate.yaml"
        - "**/.claude/settings*.json"
        - "**/.claude/hooks/**"
        - "**/.codex/hooks.json"
        - "**/.codex/hooks/**"
        - "**/.codex/config.toml"
        - "**/.gemini/settings.json"
        - "**/.gemini/hooks/**"
        - "**/.cursor/hooks.json"
        - "**/.cursor/hooks/**"
        - "**/.cursor/cli.json"
        - "**/.cursor/mcp.json"
        - "**/.github/hooks/**"
        - "**/.github/copilot/settings*.json"
        - "**/.copilot/hooks/**"
        - "**/.mcp.json"
        - "**/.git/hooks/**"
        - "**/.git/config"
        - "**/.husky/**"
        - "**/.envrc"
        - "**/.npmrc"
        - "**/.vscode/tasks.json"
        - "**/.bashrc"
        - "**/.bash_profile"
        - "**/.bash_login"
        - "**/.profile"
        - "**/.zshrc"
        - "**/.zshenv"
        - "**/.zprofile"
        - "**/.config/fish/**"
    message: This file makes code run later, or changes the rules that the agent works under.

  - name: rewires-mcp
    effect: require_approval
    match:
      tool_names: *shells
      args:
        /command: {visible_command: [mcp-proxy wrap, mcp-proxy unwrap]}
    message: This changes which MCP servers are under a policy.

  - name: check-outside-the-project
    effect: allow
    allow_destructive: true
    match: {tool_names: *file-tools}
    endpoint:
      action: require_approval
      operations: [write, delete]
      path_allowlist:
        - "./**"
        - "${tmp}/**"
        # The agents' own plans and notes.
        - "~/.claude/plans/**"
        - "~/.claude/projects/*/memory"
        - "~/.claude/projects/*/memory/*"
        - "~/.claude/todos/**"
        - "~/.codex/memories/**"
        - "~/.copilot/session-state/**"
        - "~/.cursor/plans/**"
        - "~/.gemini/tmp/**"
    message: This changes a file outside the project. Keep to the project or the temporary folder if you can.

  - name: check-whole-project
    effect: allow
    allow_destructive: true
    match: {tool_names: *file-tools}
    endpoint:
      action: require_approval
      operations: [delete]
      path_denylist:
        ["./", "./[*]", "./[*][*]", "./.[*]", "./.[[]*", "./.git", "./.git/[*]", "./.git/objects", "./.git/refs",
         "./.claude", "./.codex", "./.cursor", "./.gemini"]
    message: This removes the whole project, its history or an agent's settings. Name the files that should go.

  - name: cannot-be-undone
    effect: require_approval
    match:
      tool_names: *shells
      args:
        /command:
          visible_command:
            [git push --force, git push -f, git push --force-with-lease, git push --mirror,
             git reset --hard, git clean -f, git clean --force, sudo, doas, su, pkexec,
             npm publish, npm unpublish, pnpm publish, yarn publish, yarn npm publish, bun publish, cargo publish,
             poetry publish, uv publish, twine upload, hatch publish, flit publish, pdm publish, deno publish, jsr publish,
             lerna publish, changeset publish, pnpm changeset publish, yarn changeset publish, vsce publish,
             gem push, dotnet nuget push, mvn deploy, mvn clean deploy, mvnw deploy, mvnw clean deploy, gradle publish, gradlew publish,
             curl | sh, curl | bash, curl | zsh, wget | sh, wget | bash, wget | zsh,
             curl | dash, curl | fish, curl | eval, curl | source, curl | ., wget | dash, wget | eval, wget | source,
             iwr | iex, irm | iex, curl | iex, Invoke-WebRequest | iex, Invoke-RestMethod | iex,
             Invoke-WebRequest | Invoke-Expression, Invoke-RestMethod | Invoke-Expression]
    message: This cannot be undone, or runs with more trust than the project has. Use a gentler command if one will do.

  - name: forced-refspec
    effect: require_approval
    match:
      tool_names: *shells
      args:
        /command:
          visible_command: [git push]
          matches: '(?s).*\bpush\b[^\n;&|]* ["'']?\+[\w$].*'
    message: A + before a branch forces the push, which cannot be undone.

  - name: all-else
    priority: 100
    effect: allow
    allow_destructive: true
    message: The agent's own permissions decide on this call.
