"""Who may talk to the server: this machine's browser, at the printed address, from the page itself."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"
_HTTP_PORT = 80  # which browsers leave out of Host and Origin
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self';"
    " img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}


class Guard:
    """Refuses a request with another Host or Origin, or without the token, and adds the headers that confine the page.

    The token is the first part of the path, so every relative address carries it. A cookie would also be sent to
    whatever else listens on this machine.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app = app
        self._token = token
        ending = "" if port == _HTTP_PORT else f":{port}"
        self._hosts = {HOST + ending, "localhost" + ending}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        objection = self._object_to(scope)
        app = PlainTextResponse(objection, 403) if objection else self._app
        await app(scope, receive, send_confined)

    def _object_to(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host")
        if host not in self._hosts:
            return f"afml review answers only at {HOST}."
        if headers.get("origin") not in (None, f"http://{host}"):
            return "afml review answers only its own page."
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token.encode()):
            return "Open the whole address that afml review printed. It changes with each start."
        # Another site's form can send no JSON, even from a browser that leaves Origin out.
        if scope["method"] == "POST" and headers.get("content-type", "").partition(";")[0] != "application/json":
            return "afml review takes only JSON."
        return None
