"""Serving a review to the browser of this machine."""

import mimetypes
import secrets
import socket
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from afml.errors import AfmlError
from afml.review.export import EXPORT_FOLDER
from afml.review.guards import HOST, Guard
from afml.review.routes import Api
from afml.review.session import Review

_STATIC = Path(__file__).parent / "static"
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
_SHUTDOWN_S = 5


class Server:
    """Listens from the moment it is made, so its `address` can be given out before `run` answers."""

    def __init__(self, review: Review, port: int = 0) -> None:
        try:
            self._socket = socket.create_server((HOST, port))
        except OSError as error:
            reason = (error.strerror or "").partition(" (")[0].lower()
            raise AfmlError(f"cannot listen on port {port}: {reason}; leave out --port to get a free one") from None
        # Otherwise the body of each answer waits 40 ms for the browser to acknowledge its headers.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port = self._socket.getsockname()[1]
        token = secrets.token_urlsafe(24)
        self.address = f"http://{HOST}:{port}/{token}/"
        config = uvicorn.Config(
            Guard(_build_app(review, token), port, token),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_SHUTDOWN_S,
        )
        self._uvicorn = uvicorn.Server(config)

    def run(self) -> None:
        """Answer until `stop` or Ctrl+C."""
        with self._socket:
            self._uvicorn.run([self._socket])

    def stop(self) -> None:
        """Let `run` return."""
        self._uvicorn.should_exit = True


def _build_app(review: Review, token: str) -> Starlette:
    mimetypes.add_type("text/javascript", ".js")  # Windows may have it as plain text, which browsers will not run
    exported = review.results.folder / EXPORT_FOLDER

    def send_report(request: Request) -> Response:
        page = exported / request.path_params["page"]
        if page.suffix != ".html" or not page.is_file() or not page.resolve().is_relative_to(exported.resolve()):
            return PlainTextResponse("The reviewed report has no such page.", 404)
        return FileResponse(page, headers={"Content-Security-Policy": _REPORT_POLICY})

    routes = [
        Route("/", lambda _: FileResponse(_STATIC / "index.html")),
        Mount("/static", StaticFiles(directory=_STATIC)),
        Mount("/api", routes=Api(review).list_routes()),
        Route("/reviewed/{page:path}", send_report),
    ]
    return Starlette(routes=[Mount(f"/{token}", routes=routes)])
