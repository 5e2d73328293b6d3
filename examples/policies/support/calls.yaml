- tool: refund
  args: {order_id: A1, amount: 40}
  facts: &verified {customer: {verified: true}}
  want: block
  says: Look the order up first

- tool: get_order
  args: {order_id: A1}
  result: {total: 450, card_number: "4242 4242 4242 4242"}
  returns: {total: 450, card_number: "[REDACTED]"}

- {tool: refund, args: {order_id: A1, amount: 450.01}, facts: *verified, want: block}
- {tool: refund, args: {order_id: A1, amount: -5}, facts: *verified, want: block, reasons: [budget_amount_invalid]}
- {tool: refund, args: {order_id: A1, amount: 450}, facts: {customer: {verified: false}}, want: require_approval}
- {tool: refund, args: {order_id: A1, amount: 450}, facts: *verified, want: allow}
- {tool: refund, args: {order_id: A1, amount: 1}, facts: *verified, want: block, note: one refund an order}

# 50 is left of the day's 500. The next day starts afresh.
- {tool: get_order, args: {order_id: B2}, result: {total: 80.50}}
- {tool: refund, args: {order_id: B2, amount: 80.50}, facts: *verified, want: require_approval, reasons: [budget_exceeded]}
- {tool: refund, args: {order_id: B2, amount: 80.50}, facts: *verified, at: 2026-01-02T09:00:00Z, want: allow}
