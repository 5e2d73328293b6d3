# The policy of "toolgate serve --demo": a shop's support agent, and one that deploys.
default_verdict: block

tools:
  get_order:
    show: [/order_id]
    remember: {id: /args/order_id, total: /result/total}
    labels: [private]
    result:
      redact: {keys: [card_number]}
  refund:
    show: [/order_id, /amount]
  send_mail:
    show: [/to, /subject]
  run_tests:
    show: [/service]
  deploy:
    show: [/service, /environment]
  run_sql:
    show: [/query]

budgets:
  daily-refunds: {max: 1000, per: [identity], window: day, otherwise: require_approval}
  deploys: {max: 40, window: day, otherwise: require_approval}

rules:
  - name: routine
    effect: allow
    match: {tool_names: [get_order, run_tests]}

  - name: refunds
    effect: allow
    match: {tool_names: [refund]}
    require:
      - expr: succeeded.get_order.exists(o, o.id == args.order_id && args.amount <= o.total)
        message: Look the order up first, and refund no more than its total.
      - expr: args.amount <= 100
        otherwise: require_approval
        message: A person must agree to a refund of more than 100.
    spend:
      - {budget: daily-refunds, amount: /amount}

  - name: mail
    effect: allow
    match: {tool_names: [send_mail]}
    require:
      - expr: '!("private" in labels) || args.to.endsWith("@example.com")'
        otherwise: require_approval
        message: This conversation has read customer data, and the mail leaves the company.

  - name: deploys
    effect: allow
    match: {tool_names: [deploy]}
    require:
      - expr: args.environment != "production"
        otherwise: require_approval
        message: A person must agree to a change in production.
    spend:
      - {budget: deploys}

  - name: no-sql
    effect: block
    match: {tool_names: [run_sql]}
    message: Agents change the database through migrations, and never directly.
