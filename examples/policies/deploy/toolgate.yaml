# A commit is deployed only after its checks have passed, and reaches production
# only by way of staging and a person.
default_verdict: block

tools:
  run_checks:
    remember: {commit: /args/commit, passed: /result/passed}
  deploy:
    remember: {commit: /args/commit, environment: /args/environment}
    show: [/commit, /environment]

rules:
  - name: checks
    effect: allow
    match: {tool_names: [run_checks]}

  - name: deploys
    effect: allow
    match: {tool_names: [deploy]}
    require:
      - expr: args.commit.matches("^[0-9a-f]{7,64}$")
        message: Name a commit by its hash, since a branch can move.
      - expr: >-
          succeeded.run_checks.filter(run, run.commit == args.commit).last()
          .optMap(run, run.passed && now - run.at < duration("1h")).orValue(false)
        message: The latest checks of this commit must have passed, within the last hour.
      - expr: >-
          args.environment == "staging" ||
          succeeded.deploy.exists(d, d.commit == args.commit && d.environment == "staging")
        message: Deploy this commit to staging first.
      - expr: args.environment == "staging"
        otherwise: require_approval
        message: A person must agree to a deploy beyond staging.
