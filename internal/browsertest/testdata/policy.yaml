# A shop's agent reads freely, and a person agrees to each payment.
default_verdict: require_approval

tools:
  read: {show: [/path]}
  pay: {show: [/to, /amount]}
  drop_table: {show: [/name]}

budgets:
  reads: {max: 500, per: [identity], window: day}

rules:
  - name: reads
    effect: allow
    match: {tool_names: [read]}
    spend: [{budget: reads}]
  - name: payments
    effect: require_approval
    match: {tool_names: [pay]}
    message: A person must agree to a payment.
  - name: releases
    effect: require_approval
    min_approvals: 2
    match: {tool_names: [release]}
  - name: tables
    effect: block
    match: {tool_names: [drop_table]}
    message: Tables are changed by migrations alone.
