"""Pays once a person has agreed, and notes each run of the tool in a file."""

import json
import sys
from typing import Any

from toolgate_client import Client

url, token, runs_file = sys.argv[1:]


def pay(args: dict[str, Any]) -> dict[str, bool]:
    with open(runs_file, "a", encoding="utf-8") as runs:
        runs.write(json.dumps(args, sort_keys=True) + "\n")
    return {"paid": True}


gate = Client(url, token, identity="billing-bot", session="invoice-7")
payment = {"to": "Acme", "amount": 9007199254740993}
print(json.dumps(gate.call("pay", payment, pay, wait=150)))
