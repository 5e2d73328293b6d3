# An analyst's agent may read a database, and does not see personal data.
#
# These rules read the text of a query and the names in a result. They catch an
# agent's mistakes, and tell it what to do instead. They do not parse SQL: a
# function may write, and an alias may rename a column. So also give the tool a
# database role that can only read what it should.
default_verdict: block

tools:
  query: {show: [/sql]}

result:
  redact:
    keys: [email, phone, password_hash]
    patterns: ['[\w.+-]+@[\w-]+(\.[\w-]+)+', '\b\d{3}-\d{2}-\d{4}\b']
    secrets: true

rules:
  - name: schema
    effect: allow
    match: {tool_names: [list_tables, describe_table]}

  - name: queries
    effect: allow
    match: {tool_names: [query]}
    require:
      - expr: args.sql.matches(r"(?i)^\s*(select|with)\b[^;]*;?\s*$")
        message: Send one SELECT statement.
      - expr: '!args.sql.matches(r"(?i)\b(insert|update|delete|merge|into)\b")'
        message: The database is read-only.
    result:
      require:
        - expr: size(result.rows) <= 100
          message: That is over 100 rows. Add a LIMIT, or aggregate.
