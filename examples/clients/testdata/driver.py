"""Makes the call that a test describes, and prints what came of it."""

import json
import sys
from typing import Any

from toolgate_client import Client, ToolgateError

plan = json.loads(sys.argv[1])
runs: list[str] = []


def run(args: dict[str, Any]) -> object:
    runs.append(json.dumps(args, separators=(",", ":")))
    if plan["fails"]:
        raise RuntimeError(plan["fails"] + " \udcff")
    return object() if plan["returns_no_json"] else plan["returns"]


gate = Client(plan["url"], plan["token"], identity="bot", session="s")
try:
    result = gate.call(
        plan["tool"], {"n": 1}, run, facts={"ok": True}, wait=plan["wait"]
    )
    outcome, text = "result", json.dumps(result, separators=(",", ":"))
except ToolgateError as error:
    outcome, text = type(error).__name__, f"{error} {error.__context__}"
print(json.dumps({"outcome": outcome, "text": text, "runs": runs}))
