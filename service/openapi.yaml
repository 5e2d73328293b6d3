openapi: 3.1.0
info:
  title: toolgate
  version: "1"
  description: >-
    Agents ask whether a tool call may run, and report how it ended. People approve
    calls, search them and stop agents. Run a tool only after a 200 whose verdict is
    allow. Outside AuthZEN, a member or parameter that is not listed here is an error.
    Answers may gain members.

security:
  - operator: []

paths:
  /healthz:
    get:
      operationId: health
      summary: Say that the process is serving.
      security: []
      responses:
        "200":
          description: It is.
          content:
            application/json:
              schema:
                type: object
                required: [ok]
                properties:
                  ok: {type: boolean}
        default: {$ref: "#/components/responses/Failure"}

  /v1/openapi.yaml:
    get:
      operationId: describeAPI
      summary: Get this document.
      security: []
      responses:
        "200":
          description: This document.
          content:
            application/yaml:
              schema: {type: object}
        default: {$ref: "#/components/responses/Failure"}

  /v1/calls:
    post:
      operationId: beginCall
      summary: Judge a call, and sign and record the decision.
      description: >-
        A call that needs a person is parked and answered at once. The same call,
        made again on any replica, takes up the person's answer.
      security: [{agent: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [tool, args]
              additionalProperties: false
              properties:
                tool: {type: string}
                args: {$ref: "#/components/schemas/Object"}
                identity: {type: [string, "null"], description: Who calls; agent unless given.}
                session: {type: [string, "null"], description: The conversation.}
                facts: {type: [object, "null"], additionalProperties: true, description: What expressions see as facts.}
      responses:
        "200":
          description: Run the tool on these args, which a person may have changed, and then end the call.
          content:
            application/json:
              schema:
                type: object
                required: [id, verdict, args]
                properties:
                  id: {type: string, description: "Whoever knows it can end the call, so keep it from the model."}
                  verdict: {type: string, enum: [allow]}
                  args: {$ref: "#/components/schemas/Object"}
        "403":
          description: The call is refused, or else the request is.
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Refusal"
                  - $ref: "#/components/schemas/Error"
        default: {$ref: "#/components/responses/Failure"}

  /v1/calls/{id}/end:
    post:
      operationId: endCall
      summary: Report how the tool ended, to any replica, within seven days.
      security: [{agent: []}]
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Ending"}
      responses:
        "200":
          description: What the model may see.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Ending"}
        "403":
          description: The policy withholds the result, or else the request is refused.
          content:
            application/json:
              schema:
                oneOf:
                  - type: object
                    required: [message]
                    properties:
                      message: {type: string, description: Words for the model.}
                  - $ref: "#/components/schemas/Error"
        "404": {$ref: "#/components/responses/Unknown"}
        "409": {$ref: "#/components/responses/Settled"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/parked/{id}:
    get:
      operationId: showParked
      summary: Ask whether a parked call still waits, by its approval_id. Nothing is recorded.
      security: [{agent: []}]
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200":
          description: Once it does not wait, make the call again.
          content:
            application/json:
              schema:
                type: object
                required: [waiting]
                properties:
                  waiting: {type: boolean}
        default: {$ref: "#/components/responses/Failure"}

  /access/v1/evaluation:
    post:
      operationId: evaluateOne
      summary: Judge a call, by AuthZEN's Authorization API 1.0.
      security: [{agent: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Evaluation"}
      responses:
        "200":
          description: The decision. A denial is 200 too.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Decision"}
        default: {$ref: "#/components/responses/Failure"}

  /access/v1/evaluations:
    post:
      operationId: evaluateMany
      summary: Judge calls in order. The members at the top are their defaults.
      security: [{agent: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/Evaluation"
                - type: object
                  properties:
                    evaluations:
                      type: array
                      maxItems: 1000
                      items: {$ref: "#/components/schemas/Evaluation"}
                    options:
                      type: object
                      properties:
                        evaluations_semantic: {type: string, enum: [execute_all, deny_on_first_deny, permit_on_first_permit]}
      responses:
        "200":
          description: The decisions, or with no evaluations a single one.
          content:
            application/json:
              schema:
                oneOf:
                  - type: object
                    required: [evaluations]
                    properties:
                      evaluations:
                        type: array
                        items: {$ref: "#/components/schemas/Decision"}
                  - $ref: "#/components/schemas/Decision"
        default: {$ref: "#/components/responses/Failure"}

  /.well-known/authzen-configuration:
    get:
      operationId: describeAuthZEN
      summary: Get AuthZEN's metadata.
      security: [{agent: []}]
      responses:
        "200":
          description: The endpoints.
          content:
            application/json:
              schema:
                type: object
                required: [policy_decision_point, access_evaluation_endpoint, access_evaluations_endpoint]
                properties:
                  policy_decision_point: {type: string}
                  access_evaluation_endpoint: {type: string}
                  access_evaluations_endpoint: {type: string}
        default: {$ref: "#/components/responses/Failure"}

  /v1/me:
    get:
      operationId: showMe
      summary: Say who is signed in, and what this server offers.
      responses:
        "200":
          description: The person and the server.
          content:
            application/json:
              schema:
                type: object
                required: [name, notice, policy_digest, evidence, proofs, now]
                properties:
                  name: {type: string}
                  notice: {type: string}
                  policy_digest: {type: string}
                  evidence: {type: boolean, description: Whether calls can be searched.}
                  proofs: {type: boolean, description: Whether calls can be proved.}
                  now: {$ref: "#/components/schemas/Time"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/approvals:
    get:
      operationId: listApprovals
      summary: List the calls that wait for a person, the most urgent first.
      parameters:
        - {name: from, in: query, description: "The id to start at. If it no longer waits, the page is empty.", schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 1000}}
      responses:
        "200":
          description: A page of the calls. It ends early once their arguments come to the limit on a body.
          content:
            application/json:
              schema:
                type: object
                required: [approvals, waiting]
                properties:
                  waiting:
                    type: array
                    description: The ids of all the calls that wait, in order, on this page or not.
                    items: {type: string}
                  approvals:
                    type: array
                    items: {$ref: "#/components/schemas/Approval"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/approvals/{id}:
    post:
      operationId: answerApproval
      summary: Answer a parked call, in the name of whoever is signed in.
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [state]
              additionalProperties: false
              properties:
                state: {type: string, enum: [approved, denied, modified]}
                note: {type: string, description: Words for the model.}
                args: {$ref: "#/components/schemas/Object"}
                args_text: {type: string, description: "The new args as JSON text, in place of args."}
      responses:
        "200":
          description: The request, which stays pending while more people must approve.
          content:
            application/json:
              schema:
                type: object
                required: [approval]
                properties:
                  approval: {$ref: "#/components/schemas/Approval"}
        "409": {$ref: "#/components/responses/Settled"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/log:
    get:
      operationId: searchLog
      summary: Search the recorded calls.
      parameters:
        - $ref: "#/components/parameters/identity"
        - $ref: "#/components/parameters/session"
        - $ref: "#/components/parameters/server"
        - $ref: "#/components/parameters/tool"
        - $ref: "#/components/parameters/verdict"
        - $ref: "#/components/parameters/since"
        - $ref: "#/components/parameters/until"
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        "200":
          description: The newest calls that match, with the newest last.
          content:
            application/json:
              schema:
                type: object
                required: [calls]
                properties:
                  calls: {$ref: "#/components/schemas/Calls"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/log/{id}:
    get:
      operationId: showCall
      summary: Get one recorded call in full.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200":
          description: The call.
          content:
            application/json:
              schema:
                type: object
                required: [call, matched_rules, edited_by, trace]
                properties:
                  call: {$ref: "#/components/schemas/Call"}
                  matched_rules: {$ref: "#/components/schemas/Strings"}
                  edited_by: {type: string}
                  trace: {$ref: "#/components/schemas/Trace"}
                  ending: {type: object, additionalProperties: true, description: "The call log's record of how it ended."}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/log/{id}/proof:
    get:
      operationId: proveCall
      summary: Get the proof of a call's decision, or of its ending.
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: ending, in: query, schema: {type: boolean, default: false}}
      responses:
        "200":
          description: A .tlog-proof file, which "toolgate verify" checks.
          content:
            text/plain:
              schema: {type: string}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/verdicts:
    get:
      operationId: countVerdicts
      summary: Count verdicts over time, for the last day unless told.
      parameters:
        - $ref: "#/components/parameters/identity"
        - $ref: "#/components/parameters/session"
        - $ref: "#/components/parameters/server"
        - $ref: "#/components/parameters/tool"
        - $ref: "#/components/parameters/verdict"
        - $ref: "#/components/parameters/since"
        - $ref: "#/components/parameters/until"
        - {name: buckets, in: query, schema: {type: integer, minimum: 1, maximum: 500, default: 48}}
      responses:
        "200":
          description: The counts, oldest first. Buckets start at round times, which may take one more.
          content:
            application/json:
              schema:
                type: object
                required: [since, until, bucket_seconds, buckets]
                properties:
                  since: {$ref: "#/components/schemas/Time"}
                  until: {$ref: "#/components/schemas/Time"}
                  counted_since:
                    type: string
                    format: date-time
                    description: Set if only the newest 100,000 calls were counted, to the time of the oldest of them.
                  bucket_seconds: {type: integer}
                  buckets:
                    type: array
                    items:
                      type: object
                      required: [at, allow, block, require_approval, dry_run]
                      properties:
                        at: {$ref: "#/components/schemas/Time"}
                        allow: {type: integer}
                        block: {type: integer}
                        require_approval: {type: integer}
                        dry_run: {type: integer}
        default: {$ref: "#/components/responses/Failure"}

  /v1/session:
    get:
      operationId: showSession
      summary: Get a session's newest 1,000 calls, and what the store remembers of it.
      parameters:
        - {name: name, in: query, required: true, schema: {type: string}}
      responses:
        "200":
          description: The session.
          content:
            application/json:
              schema:
                type: object
                required: [session, calls, labels, history, budgets]
                properties:
                  session: {type: string}
                  calls: {$ref: "#/components/schemas/Calls"}
                  labels: {$ref: "#/components/schemas/Strings"}
                  history:
                    type: object
                    description: The remembered calls of each tool, oldest first.
                    additionalProperties:
                      type: array
                      items:
                        type: object
                        required: [at, status]
                        properties:
                          at: {$ref: "#/components/schemas/Time"}
                          status: {type: string, enum: [running, ok, error]}
                          fields: {$ref: "#/components/schemas/Object"}
                  budgets: {$ref: "#/components/schemas/Budgets"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/budgets:
    get:
      operationId: listBudgets
      summary: List what is left of each budget, those with the least share left first.
      description: A budget on which nothing has been spent is listed once, with nothing in for.
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 1000}}
      responses:
        "200":
          description: The sums.
          content:
            application/json:
              schema:
                type: object
                required: [budgets, total]
                properties:
                  total: {type: integer, description: "How many sums there are, listed or not."}
                  budgets: {$ref: "#/components/schemas/Budgets"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/stops:
    get:
      operationId: listStops
      summary: List the stops in the store.
      responses:
        "200":
          description: The stops.
          content:
            application/json:
              schema:
                type: object
                required: [stops]
                properties:
                  stops:
                    type: array
                    items: {$ref: "#/components/schemas/Stop"}
        default: {$ref: "#/components/responses/Failure"}
    post:
      operationId: addStop
      summary: Stop an identity, a tool, one's calls of the other, or all calls.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                identity: {type: string}
                tool: {type: string}
                all: {type: boolean}
                reason: {type: string}
                for: {type: string, description: "A span such as 30m or 7d, after which the stop lapses."}
      responses:
        "200":
          description: The stop, which is in force.
          content:
            application/json:
              schema:
                type: object
                required: [stop]
                properties:
                  stop: {$ref: "#/components/schemas/Stop"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/stops/{id}:
    delete:
      operationId: liftStop
      summary: Lift a stop.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200":
          description: It is lifted.
          content:
            application/json:
              schema:
                type: object
                required: [id]
                properties:
                  id: {type: string}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failure"}

components:
  securitySchemes:
    agent: {type: http, scheme: bearer, description: The agents' token.}
    operator: {type: http, scheme: bearer, description: "The operator's token, or a person's own."}

  parameters:
    id: {name: id, in: path, required: true, schema: {type: string}}
    identity: {name: identity, in: query, schema: {type: string}}
    session: {name: session, in: query, schema: {type: string}}
    server: {name: server, in: query, schema: {type: string}}
    tool: {name: tool, in: query, schema: {type: string}}
    verdict: {name: verdict, in: query, schema: {$ref: "#/components/schemas/Verdict"}}
    since: {name: since, in: query, schema: {type: string}, description: "A time, a date, or a span back from now such as 24h."}
    until: {name: until, in: query, schema: {type: string}, description: "The same, for the time that calls must be before."}

  responses:
    Failure:
      description: >-
        400 for a wrong body or query, 401 for no token, 403 for the other kind of token
        or another site, 408 and 413 for a body that is too slow or too large, 501 for
        what this server is not set up for, and 500 or 503 for its own failure.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    Unknown:
      description: Nothing has this id.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    Settled:
      description: The call has ended already, or no request with this id waits.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}

  schemas:
    Object: {type: object, additionalProperties: true}
    Trace: {type: object, additionalProperties: true, description: The signed record of the decision.}
    Time: {type: string, format: date-time}
    Strings: {type: array, items: {type: string}}
    Verdict: {type: string, enum: [allow, block, require_approval, dry_run]}

    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}

    Refusal:
      type: object
      required: [verdict, reason_codes, message]
      properties:
        verdict: {type: string, enum: [block, require_approval, dry_run]}
        reason_codes: {$ref: "#/components/schemas/Strings"}
        message: {type: string, description: Words for the model.}
        approval_id: {type: string, description: Set if the call is parked.}

    Ending:
      type: object
      description: It has one of the two.
      additionalProperties: false
      properties:
        result: {description: Any JSON value.}
        error: {type: [string, "null"]}

    Evaluation:
      type: object
      description: Each evaluation needs a subject, an action and a resource.
      properties:
        subject:
          type: object
          required: [type, id]
          properties:
            type: {type: string}
            id: {type: string, description: The identity.}
        action:
          type: object
          required: [name]
          properties:
            name: {type: string}
            properties:
              type: object
              properties:
                arguments:
                  type: object
                  additionalProperties: true
                  description: If they are absent they are unknown, and a policy that reads them denies the call.
        resource:
          type: object
          required: [type, id]
          properties:
            type: {type: string}
            id: {type: string, description: The tool.}
        context:
          type: object
          properties:
            session_id: {type: string}

    Decision:
      type: object
      required: [decision, context]
      properties:
        decision: {type: boolean, description: True only for allow.}
        context:
          type: object
          properties:
            verdict: {$ref: "#/components/schemas/Verdict"}
            reason_codes: {$ref: "#/components/schemas/Strings"}
            message: {type: string}
            approval_id: {type: string}
            trace: {$ref: "#/components/schemas/Trace"}
            error:
              type: object
              description: Why one of several evaluations could not be judged.
              required: [status, message]
              properties:
                status: {type: integer}
                message: {type: string}

    Approval:
      type: object
      required: [id, state, tool, identity, session, server, args, args_text, targets, reason_codes, messages, needed, approved_by, can_modify, expires_at]
      properties:
        id: {type: string, description: "It stands for these arguments alone, and is never used again."}
        state: {type: string, enum: [pending, approved, denied, modified]}
        tool: {type: string}
        identity: {type: string}
        session: {type: string}
        server: {type: string}
        args: {$ref: "#/components/schemas/Object"}
        args_text: {type: string, description: "The exact text of args, for a reader whose parser rounds numbers."}
        script: {$ref: "#/components/schemas/Object"}
        targets:
          type: array
          items: {$ref: "#/components/schemas/Object"}
        reason_codes: {$ref: "#/components/schemas/Strings"}
        messages: {$ref: "#/components/schemas/Strings"}
        needed: {type: integer, description: How many people must approve in all.}
        approved_by: {$ref: "#/components/schemas/Strings"}
        can_modify: {type: boolean}
        expires_at: {$ref: "#/components/schemas/Time"}

    Calls:
      type: array
      items: {$ref: "#/components/schemas/Call"}

    Call:
      type: object
      required: [id, at, tool, identity, session, server, verdict, reason_codes, message, shown, approved_by, denied_by, status]
      properties:
        id: {type: string}
        at: {$ref: "#/components/schemas/Time"}
        tool: {type: string}
        identity: {type: string}
        session: {type: string}
        server: {type: string}
        verdict: {$ref: "#/components/schemas/Verdict"}
        shadow_verdict: {$ref: "#/components/schemas/Verdict"}
        reason_codes: {$ref: "#/components/schemas/Strings"}
        message: {type: string}
        shown: {type: object, additionalProperties: {type: string}}
        approved_by: {$ref: "#/components/schemas/Strings"}
        denied_by: {type: string}
        status: {type: string, enum: [refused, ok, error, skipped, unknown]}

    Budgets:
      type: array
      items:
        type: object
        description: One sum of a budget. The amounts are exact decimals.
        required: [budget, per, for, window, max, spent, left]
        properties:
          budget: {type: string}
          per: {$ref: "#/components/schemas/Strings"}
          for: {$ref: "#/components/schemas/Strings"}
          window: {type: string, enum: ["", minute, hour, day, month]}
          resets: {$ref: "#/components/schemas/Time"}
          max: {type: string}
          spent: {type: string}
          left: {type: string}

    Stop:
      type: object
      required: [id, in_force, all, identity, tool, other, reason, by, created_at]
      properties:
        id: {type: string}
        in_force: {type: boolean}
        all: {type: boolean}
        identity: {type: string}
        tool: {type: string}
        other: {type: string, description: "Any further selectors, in words."}
        reason: {type: string}
        by: {type: string}
        created_at: {$ref: "#/components/schemas/Time"}
        expires_at: {$ref: "#/components/schemas/Time"}
