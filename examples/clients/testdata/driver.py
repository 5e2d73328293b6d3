"""Makes the call that each line of input describes, and prints its fate."""

import json
import sys
from typing import Any

from toolgate_client import Client, ToolgateError


def play(plan: dict[str, Any]) -> dict[str, object]:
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
    return {"outcome": outcome, "text": text, "runs": runs}


for line in sys.stdin:
    print(json.dumps(play(json.loads(line))), flush=True)
