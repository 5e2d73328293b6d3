"""Makes the call that each line of input describes, and prints its fate."""

import asyncio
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
        if plan["returns_cut_text"]:
            return ["whole \U0001f600", "cut \ud83d"]
        return object() if plan["returns_no_json"] else plan["returns"]

    async def run_async(args: dict[str, Any]) -> object:
        await asyncio.sleep(0)
        return run(args)

    gate = Client(
        plan["url"],
        plan["token"],
        identity="bot",
        session="s",
        timeout=plan["timeout"],
    )
    tool, args = plan["tool"], {"n": 1}
    options: dict[str, Any] = {"facts": {"ok": True}, "wait": plan["wait"]}
    try:
        if "--async" in sys.argv:
            calling = gate.call_async(tool, args, run_async, **options)
            result = asyncio.run(calling)
        else:
            result = gate.call(tool, args, run, **options)
        outcome = "result"
        text = json.dumps(result, separators=(",", ":"), ensure_ascii=False)
    except ToolgateError as error:
        outcome, text = type(error).__name__, f"{error} {error.__context__}"
    return {"outcome": outcome, "text": text, "runs": runs}


for line in sys.stdin:
    print(json.dumps(play(json.loads(line))), flush=True)
