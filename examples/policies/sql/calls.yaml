- tool: query
  args: {sql: "SELECT name, email, notes, updated_at FROM customers LIMIT 1;"}
  result:
    rows: [{name: Ana, email: ana@example.com, notes: SSN 078-05-1120, updated_at: 2025-11-02}]
  returns:
    rows: [{name: Ana, email: "[REDACTED]", notes: "SSN [REDACTED]", updated_at: 2025-11-02}]

- tool: query
  args: {sql: "select email as contact from customers"}
  result: {rows: [{contact: ana@example.com}]}
  returns: {rows: [{contact: "[REDACTED]"}]}

- tool: query
  args: {sql: "SELECT 1"}
  error: no route to postgres://report:hunter2@db.example.com/shop
  says: "postgres://report:[REDACTED]"

- {tool: query, args: {sql: "SELECT 1"}, result: {table: []}, says: over 100 rows, note: a result of another shape is withheld too}

- {tool: describe_table, args: {name: customers}, want: allow}
- {tool: query, args: {sql: "DROP TABLE customers"}, want: block, says: one SELECT}
- {tool: query, args: {sql: "SELECT 1; DROP TABLE customers"}, want: block}
- {tool: query, args: {sql: "SELECT * INTO copy FROM customers"}, want: block, says: read-only}
- {tool: query, args: {sql: "WITH gone AS (DELETE FROM customers RETURNING id) SELECT * FROM gone"}, want: block}
- {tool: execute, args: {sql: "SELECT 1"}, want: block}
