default_verdict: block
rules:
  - name: orders
    effect: allow
    match: {tool_names: [get_order]}
    result: {redact: {keys: [card_number]}}
  - name: tickets
    effect: allow
    match: {tool_names: [open_ticket]}
  - name: refunds
    effect: require_approval
    match: {tool_names: [refund]}
  - name: trainees
    effect: block
    match: {tool_names: [refund], identities: [bob]}
    message: Trainees cannot refund. Open a ticket instead.
