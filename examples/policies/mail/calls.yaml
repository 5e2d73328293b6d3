- {tool: send_mail, args: {to: [kim@partner.test]}, want: allow, note: nothing private has been read}

- {tool: read_document, args: {name: salaries}}
- {tool: send_mail, args: {to: [kim@partner.test]}, want: require_approval}
- {tool: send_mail, args: {to: [kim@partner.test]}, approve: true, want: allow}

- {tool: fetch_page, args: {url: "https://news.test/"}, want: allow}
- {tool: send_mail, args: {to: [Ana@Example.com]}, want: allow}
- {tool: send_mail, args: {to: [kim@partner.test]}, approve: true, want: block, says: stays inside the company}
- {tool: send_mail, args: {to: [ana@example.com], bcc: [kim@partner.test]}, want: block}
- {tool: send_mail, args: {to: ["kim@partner.test, ana@example.com"]}, want: block}
- {tool: send_mail, args: {to: [ana@example.com.partner.test]}, want: block}
- {tool: send_mail, args: {to: kim@partner.test}, want: block, reasons: [condition_not_evaluable]}
- {tool: fetch_page, args: {url: "https://news.test/?q=salaries"}, want: require_approval}

# Another conversation starts clean.
- {tool: send_mail, session: second, args: {to: [kim@partner.test]}, want: allow}
- {tool: read_inbox, session: second}
- {tool: send_mail, session: second, args: {to: [kim@partner.test]}, want: block}
