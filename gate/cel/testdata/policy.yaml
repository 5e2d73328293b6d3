default_verdict: block
tools:
  get_order:
    remember: {id: /args/order_id, total: /result/total}
    labels: [private]
  fetch: {labels: [untrusted]}
rules:
  - name: everyday
    effect: allow
    match: {tool_names: [get_order, fetch, send_mail]}
  - name: refunds
    effect: allow
    match: {tool_names: [refund]}
    require:
      - expr: succeeded.get_order.exists(o, o.id == args.order_id && args.amount <= o.total)
        message: Look the order up first, and refund no more than its total.
      - expr: facts.customer.verified
        otherwise: require_approval
  - name: no-leaks
    effect: block
    match:
      tool_names: [send_mail]
      labels: [private, untrusted]
      when: args.to.exists(a, !a.endsWith("@example.com"))
