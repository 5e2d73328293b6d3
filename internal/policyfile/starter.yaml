# A policy to start from. Put the names of your own tools in place of these.
#
#   toolgate check                           says what is probably a mistake
#   toolgate test toolgate.yaml calls.yaml   plays a list of calls, such as
#
#   - {tool: search, args: {query: shoes}, want: allow}
#   - {tool: delete_account, want: block}

# A call that no rule matches is refused.
default_verdict: block

rules:
  - name: reading
    effect: allow
    match: {tool_names: [search, get_order]}

  - name: mail
    effect: require_approval
    match: {tool_names: [send_mail]}
