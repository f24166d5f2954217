"""Serves one page, to browsers on this machine alone."""

import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from pnp_fdc.errors import InputError

ADDRESS = "127.0.0.1"
# Another site can make its own name lead here, but cannot make a browser send one of these. Any
# port will do, since a tunnel may have its own.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]+)?", re.IGNORECASE)
MOST_CONNECTIONS = 32
_STALLED_SECONDS = 5.0

# From the fields of a query to the page.
Draw = Callable[[Mapping[str, str]], bytes]


class _Server(ThreadingTCPServer):
    """Pages are drawn one at a time, and sent side by side, so a stalled browser stops no other."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, port: int, draw: Draw, policy: str) -> None:
        super().__init__((ADDRESS, port), _Handler)
        self.draw, self.policy, self.drawing = draw, policy, threading.Lock()
        self._room = threading.Semaphore(MOST_CONNECTIONS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser may leave at any moment."""
        if not isinstance(sys.exc_info()[1], ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _STALLED_SECONDS

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, f"Open this page as {ADDRESS} or localhost")
        elif path != "/":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            with self.server.drawing:
                page = self.server.draw(dict(parse_qsl(query)))
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(page)))
            self.send_header("Content-Security-Policy", self.server.policy)
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(page)

    def log_message(self, format: str, *args: Any) -> None:
        """A page asks twice a second."""


@contextmanager
def serving(port: int, draw: Draw, policy: str) -> Iterator[str]:
    """Gives the page's address. Port 0 is any that is free. `policy` is what the page may load."""
    try:
        server = _Server(port, draw, policy)
    except OSError as error:
        raise InputError(
            f"cannot listen on {ADDRESS}:{port}: {error.strerror}. Give another --port."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://{ADDRESS}:{server.server_address[1]}/"
        finally:
            server.shutdown()
