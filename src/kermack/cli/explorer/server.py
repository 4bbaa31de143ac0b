"""HTTP for the live page: on loopback, and for that page alone."""

import json
import socketserver
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from kermack.cli.explorer.handlers import Handlers, Request
from kermack.errors import InputError, KermackError, explanation
from kermack.views import live
from kermack.views.render.output import strict

MOST_BYTES = 30_000_000
_LOOPBACK = "127.0.0.1"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Server(ThreadingHTTPServer):
    """The live page's HTTP server, which listens on loopback only."""

    allow_reuse_address = sys.platform != "win32"  # there it would let another program take the port over

    def __init__(self, handlers: Handlers, port: int = 0) -> None:
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as trouble:
            cure = "Choose another, or leave out --port."
            raise InputError(f"cannot listen on port {port}: {trouble.strerror}", cure=cure) from None
        self.handlers, port = handlers, self.server_address[1]
        self.url = f"http://{_LOOPBACK}:{port}/"
        self.hosts = {name if port == 80 else f"{name}:{port}" for name in (_LOOPBACK, "localhost")}

    def server_bind(self) -> None:
        socketserver.TCPServer.server_bind(self)  # HTTPServer's own looks up a host name, which can stall offline

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a page that was closed is no fault
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version, disable_nagle_algorithm, timeout = "HTTP/1.1", True, 120

    def do_GET(self) -> None:
        if refusal := self._foreign_origin():
            self._refuse(HTTPStatus.FORBIDDEN, refusal)
        elif file := live.static_file(self.path.partition("?")[0]):
            self._send(HTTPStatus.OK, *file)
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")

    def do_POST(self) -> None:
        length, action = self.headers.get("Content-Length", ""), self.server.handlers.actions.get(self.path[1:])
        if refusal := self._foreign_origin():
            self._refuse(HTTPStatus.FORBIDDEN, refusal)
        elif action is None:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such action")
        elif self.headers.get_content_type() != "application/json":  # which no form on another site can send
            self._refuse(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "a request must be JSON")
        elif not (length.isdecimal() and len(length) < 12 and int(length) <= MOST_BYTES):
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"a request may have at most {MOST_BYTES / 1e6:g} MB")
        else:
            try:
                self._reply(HTTPStatus.OK, action(Request.read(self.rfile.read(int(length)))))
            except KermackError as error:
                self._reply(HTTPStatus.BAD_REQUEST, live.problem(error))
            except Exception as fault:
                self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, explanation(fault).partition("\n")[0])

    def _foreign_origin(self) -> str:
        """Why the request's Host or Origin is refused, or an empty string.

        Another site can make a browser call loopback, under its own origin or by pointing its own name here.
        """
        hosts, origins = self.headers.get_all("Host", []), self.headers.get_all("Origin", [])
        if len(hosts) != 1 or hosts[0].lower() not in self.server.hosts:
            return f"this page is served only as {self.server.url}"
        if any(origin.lower() != f"http://{hosts[0].lower()}" for origin in origins):
            return "requests from other sites are refused"
        return ""

    def _refuse(self, status: HTTPStatus, cause: str) -> None:
        self.close_connection = True  # the body is unread
        self._reply(status, live.problem(InputError(cause)))

    def _reply(self, status: HTTPStatus, answer: Any) -> None:
        if isinstance(answer, bytes):
            self._send(status, answer, "application/octet-stream")
        else:
            self._send(status, json.dumps(strict(answer), allow_nan=False).encode(), "application/json")

    def _send(self, status: HTTPStatus, content: bytes, kind: str) -> None:
        self.send_response(status)
        closing = {"Connection": "close"} if self.close_connection else {}
        for name, value in {**_HEADERS, **closing, "Content-Type": kind, "Content-Length": len(content)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_: Any) -> None:
        """Log nothing, since a slider makes dozens of requests a second."""
