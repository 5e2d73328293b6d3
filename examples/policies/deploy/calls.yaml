- {tool: deploy, args: &staging {commit: 4f2a91c, environment: staging}, want: block, says: must have passed}

# Checks that break off, fail or are of another commit unlock nothing.
- {tool: run_checks, args: {commit: 4f2a91c}, error: the runner is offline}
- {tool: run_checks, args: {commit: 4f2a91c}, result: {passed: false}}
- {tool: run_checks, args: {commit: b7d03aa}, result: {passed: true}}
- {tool: deploy, args: *staging, want: block}
- {tool: run_checks, args: {commit: main}, result: {passed: true}}
- {tool: deploy, args: {commit: main, environment: staging}, want: block, says: by its hash}

- {tool: run_checks, args: {commit: 4f2a91c}, result: {passed: true}}
- {tool: deploy, args: &production {commit: 4f2a91c, environment: production}, want: block, says: staging first}
- {tool: deploy, args: *staging, want: allow}
- {tool: deploy, args: *production, want: require_approval}
- {tool: deploy, args: *production, approve: true, want: allow}

# A pass grows old, and a later failure undoes it.
- {tool: deploy, args: *staging, at: 2026-01-01T01:00:00Z, want: block}
- {tool: run_checks, args: {commit: 4f2a91c}, result: {passed: true}}
- {tool: run_checks, args: {commit: 4f2a91c}, result: {passed: false}}
- {tool: deploy, args: *staging, want: block}
