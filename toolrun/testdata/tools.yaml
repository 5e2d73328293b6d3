# A search tool with its key, and a module.
apiVersion: orloj.dev/v1
kind: Tool
metadata:
  name: web_search
  namespace: team-a
  labels: {owner: research}
spec:
  type: external
  endpoint: https://search.example.com/query
  description: Searches the web.
  input_schema:
    type: object
    properties:
      q: {type: string, maxLength: 200}
  capabilities: [Net.Read, net.read]
  risk_level: medium
  runtime:
    timeout: 0s
    retry: {max_attempts: 3, backoff: 1s, jitter: equal}
  auth: {profile: api_key_header, secretRef: search-key, headerName: X-Api-Key}
---
apiVersion: orloj.dev/v1
kind: Secret
metadata: {name: search-key, namespace: team-a}
spec:
  data: {value: b3Blbg==}
  stringData: {pin: 0123}
---
apiVersion: orloj.dev/v1
kind: Tool
metadata: {name: convert}
spec:
  module: modules/convert.wasm
  risk_level: high
