"""Refunds an order through "toolgate serve --demo", once a person agrees."""

import os
from typing import Any

from toolgate_client import Client, ToolgateError


def get_order(args: dict[str, Any]) -> dict[str, Any]:
    return {"id": args["order_id"], "total": 420, "card_number": "4111 1111"}


def refund(args: dict[str, Any]) -> dict[str, Any]:
    return {"refunded": args["amount"]}


url = os.environ.get("TOOLGATE_URL", "http://127.0.0.1:8750")
token = os.environ["TOOLGATE_AGENT_TOKEN"]

gate = Client(url, token, identity="python-agent", session="chat-7")
try:
    print(gate.call("get_order", {"order_id": "A-1"}, get_order))
    args = {"order_id": "A-1", "amount": 250}
    print(gate.call("refund", args, refund, wait=600))
except ToolgateError as error:
    print(error)  # words for the model
