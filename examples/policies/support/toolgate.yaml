# A support agent may look orders up and refund them, within limits.
default_verdict: block

tools:
  get_order:
    remember: {id: /args/order_id, total: /result/total}
    result:
      redact: {keys: [card_number]}
  refund:
    show: [/order_id, /amount]

budgets:
  daily-refunds: {max: 500, per: [identity], window: day, otherwise: require_approval}
  one-refund-an-order: {max: 1, per: [/order_id]}

rules:
  - name: orders
    effect: allow
    match: {tool_names: [get_order]}

  - name: refunds
    effect: allow
    match: {tool_names: [refund]}
    require:
      - expr: succeeded.get_order.exists(o, o.id == args.order_id && args.amount <= o.total)
        message: Look the order up first, and refund no more than its total.
      - expr: facts.customer.verified
        otherwise: require_approval
        message: The customer is not verified, so a person must agree.
    spend:
      - {budget: daily-refunds, amount: /amount}
      - {budget: one-refund-an-order}
