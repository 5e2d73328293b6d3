# An assistant reads documents and the web, and sends mail. Once a conversation
# holds private data, it leaves the company only if a person agrees. If the
# conversation also holds text from outside, which may carry an attacker's
# instructions, it does not leave at all.
default_verdict: block

tools:
  read_document: {labels: [private]}
  fetch_page: {labels: [untrusted]}
  read_inbox: {labels: [private, untrusted]}
  send_mail: {show: [/to, /cc, /bcc, /subject]}

rules:
  - name: tools
    effect: allow
    match: {tool_names: [read_document, read_inbox, fetch_page, send_mail]}

  - name: private-mail
    effect: require_approval
    match:
      tool_names: [send_mail]
      labels: [private]
      # The pattern takes one whole address, so a second cannot hide in the string.
      when: &outside >-
        (args.to + args.?cc.orValue([]) + args.?bcc.orValue([]))
        .exists(address, !address.matches(r"^(?i)[a-z0-9._+-]+@example\.com$"))
    message: This conversation has read private data, so a person must agree to mail that leaves the company.

  - name: no-leaks
    effect: block
    match:
      tool_names: [send_mail]
      labels: [private, untrusted]
      when: *outside
    message: This conversation has read both private data and outside text, so mail stays inside the company.

  - name: no-leaks-by-url
    effect: require_approval
    match:
      tool_names: [fetch_page]
      labels: [private, untrusted]
    message: A URL can carry private data out, so a person must agree.
