"""A client of "toolgate serve", in one file with no dependencies. Copy it.

    gate = Client("http://127.0.0.1:8750", token, identity="support-bot")
    try:
        result = gate.call("refund", {"order_id": "A-1", "amount": 40}, refund)
    except ToolgateError as error:
        result = str(error)  # words for the model

It fails closed. The tool runs only after a clear allow, and its result comes
back only as the service has passed it.
"""

from __future__ import annotations

import asyncio
import http.client
import inspect
import json
import ssl
import time
import urllib.parse
from typing import Any, Awaitable, Callable, Mapping

Object = Mapping[str, Any]

_POLL_SECONDS = 0.5
_END_PAUSES = (0.2, 1.0, 3.0)  # between tries to report an ending


class ToolgateError(Exception):
    """There is no result. The message is fit to hand to the model."""


class Denied(ToolgateError):
    """The call was refused, and the tool did not run."""

    def __init__(self, refusal: Object) -> None:
        super().__init__(refusal.get("message"))
        self.verdict: str = refusal["verdict"]
        self.reason_codes: list[str] = refusal.get("reason_codes", [])


class Pending(Denied):
    """The call waits for a person. Make it again once they have answered."""

    def __init__(self, refusal: Object) -> None:
        super().__init__(refusal)
        self.approval_id: str = refusal["approval_id"]


class Unavailable(ToolgateError):
    """The service gave no decision, so the tool did not run."""


class ToolFailed(ToolgateError):
    """The tool raised. This has its words, as the policy leaves them."""


class Withheld(ToolgateError):
    """The tool did run, but its result may not be shown."""


class Client:
    """Calls one service. Threads may share it."""

    def __init__(
        self,
        url: str,
        token: str,
        *,
        identity: str | None = None,
        session: str | None = None,
        timeout: float = 35,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._url = urllib.parse.urlsplit(url)
        if self._url.scheme not in ("http", "https") or not self._url.netloc:
            raise ValueError("the URL must start with http:// or https://")
        if "@" in self._url.netloc:
            raise ValueError("the URL must hold no user or password")
        self._token = token.strip()
        if not (self._token.isascii() and self._token.isprintable()):
            raise ValueError("the token must be printable ASCII")
        self._identity = identity
        self._session = session
        self._timeout = timeout
        self._tls = tls

    def call(
        self,
        tool: str,
        args: Object,
        run: Callable[[dict[str, Any]], object],
        *,
        session: str | None = None,
        facts: Object | None = None,
        wait: float = 0,
    ) -> Any:
        """Run the tool if the policy allows it, and return its result.

        run gets the arguments that were judged, which a person may have
        changed. A call that needs a person waits up to wait seconds.
        """
        if inspect.iscoroutinefunction(run):
            raise TypeError("the tool is async, so give it to call_async")
        body = self._body(tool, args, session, facts)
        call_id, judged = self._begin_or_wait(body, time.monotonic() + wait)
        try:
            result = run(judged)
        except Exception as error:
            ending = _failure(str(error) or type(error).__name__)
        else:
            ending = _success(result)
        # This is outside the handler, so that no traceback shows an error
        # that the policy has redacted.
        return self._end(call_id, ending)

    async def call_async(
        self,
        tool: str,
        args: Object,
        run: Callable[[dict[str, Any]], Awaitable[object]],
        *,
        session: str | None = None,
        facts: Object | None = None,
        wait: float = 0,
    ) -> Any:
        """Do as call does, for an async tool. The event loop goes on."""
        body = self._body(tool, args, session, facts)
        deadline = time.monotonic() + wait
        call_id, judged = await self._begin_or_wait_async(body, deadline)
        try:
            result = await run(judged)
        except Exception as error:
            ending = _failure(str(error) or type(error).__name__)
        else:
            ending = _success(result)
        return await asyncio.to_thread(self._end, call_id, ending)

    def _body(
        self,
        tool: str,
        args: Object,
        session: str | None,
        facts: Object | None,
    ) -> bytes:
        call = {
            "tool": tool,
            "args": args,
            "identity": self._identity,
            "session": session or self._session,
            "facts": facts,
        }
        return json.dumps(call, allow_nan=False).encode()

    def _begin_or_wait(
        self, body: bytes, deadline: float
    ) -> tuple[str, dict[str, Any]]:
        while True:
            try:
                return self._begin(body)
            except Pending as pending:
                while time.monotonic() < deadline:
                    time.sleep(_POLL_SECONDS)
                    if self._is_answered(pending):
                        break
                else:
                    raise

    async def _begin_or_wait_async(
        self, body: bytes, deadline: float
    ) -> tuple[str, dict[str, Any]]:
        # The wait is not in a thread, where it would outlive a cancelled task
        # and spend an approval on nothing.
        while True:
            try:
                return await asyncio.to_thread(self._begin, body)
            except Pending as pending:
                while time.monotonic() < deadline:
                    await asyncio.sleep(_POLL_SECONDS)
                    if await asyncio.to_thread(self._is_answered, pending):
                        break
                else:
                    raise

    def _begin(self, body: bytes) -> tuple[str, dict[str, Any]]:
        status, answer = self._send("POST", "/v1/calls", body)
        call_id, args = answer.get("id"), answer.get("args")
        allowed = status == 200 and answer.get("verdict") == "allow"
        if allowed and isinstance(call_id, str) and isinstance(args, dict):
            return call_id, args
        if status == 403 and "verdict" in answer:
            parked = "approval_id" in answer
            raise Pending(answer) if parked else Denied(answer)
        cause = _cause(status, answer)
        raise Unavailable(f"The call was not judged, so nothing ran: {cause}")

    def _is_answered(self, pending: Pending) -> bool:
        path = "/v1/parked/" + urllib.parse.quote(pending.approval_id, safe="")
        _, answer = self._send("GET", path, None)
        return answer.get("waiting") is False

    def _end(self, call_id: str, ending: bytes) -> Any:
        path = f"/v1/calls/{urllib.parse.quote(call_id, safe='')}/end"
        status, answer = self._send("POST", path, ending)
        for pause in _END_PAUSES:
            if status not in (0, 502, 503, 504):
                break
            time.sleep(pause)
            status, answer = self._send("POST", path, ending)

        if status == 200 and "error" in answer:
            raise ToolFailed(answer["error"])
        if status == 200 and "result" in answer:
            return answer["result"]
        if status == 403 and "message" in answer:
            raise Withheld(answer["message"])
        raise Withheld(
            "The tool did run, so do not repeat the call; but its result "
            f"could not be checked: {_cause(status, answer)}"
        )

    def _send(
        self, method: str, path: str, body: bytes | None
    ) -> tuple[int, Object]:
        """Return the status and the answer. With no answer the status is 0."""
        headers = {
            "Authorization": "Bearer " + self._token,
            "Content-Type": "application/json",
        }
        path = self._url.path.rstrip("/") + path
        connection = self._connect()
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, _decode(response.read())
        except (OSError, http.client.HTTPException) as error:
            return 0, {"error": f"the service did not answer: {error}"}
        finally:
            connection.close()

    def _connect(self) -> http.client.HTTPConnection:
        # Unlike urllib, this follows no redirect and uses no proxy, so the
        # token goes nowhere else.
        host = self._url.netloc
        if self._url.scheme == "https":
            return http.client.HTTPSConnection(
                host, timeout=self._timeout, context=self._tls
            )
        return http.client.HTTPConnection(host, timeout=self._timeout)


def _encode_ending(ending: Object) -> bytes:
    # A file name that is not UTF-8 would have the whole ending refused.
    text = json.dumps(ending, allow_nan=False, ensure_ascii=False)
    return text.encode(errors="replace")


def _decode(text: bytes) -> Object:
    try:
        answer = json.loads(text)
    except ValueError:
        return {}
    return answer if isinstance(answer, dict) else {}


def _success(result: object) -> bytes:
    try:
        return _encode_ending({"result": result})
    except (TypeError, ValueError) as error:
        return _failure(f"the tool ran, but its result is not JSON: {error}")


def _failure(text: str) -> bytes:
    return _encode_ending({"error": text})


def _cause(status: int, answer: Object) -> str:
    return str(answer.get("error", f"an unexpected answer, status {status}"))
