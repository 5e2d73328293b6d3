{
  "schema_id": "gait.regress.config",
  "schema_version": "1.0.0",
  "fixture_set": "default",
  "fixtures": [
    {
      "name": "refund",
      "run_id": "run_42",
      "runpack": "fixtures/refund/runpack.zip"
    }
  ]
}
