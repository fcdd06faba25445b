"""HTTP servers on 127.0.0.1 with scripted replies."""

import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def scripted_servers():
    """Yield a function that starts a server, and returns its address and the requests it gets.

    The server gives the listed replies in turn and repeats the last. A reply is a tuple of status,
    body and headers, "hang", "drop", or a function from the request to one of these.
    """
    servers, finished = [], threading.Event()

    def start(*replies):
        seen = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                query = {k: v[0] for k, v in parse_qs(urlsplit(self.path).query).items()}
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                seen.append(
                    SimpleNamespace(path=self.path, query=query, headers=self.headers, body=body)
                )
                reply = replies[min(len(seen), len(replies)) - 1]
                reply = reply(seen[-1]) if callable(reply) else reply
                if reply == "hang":
                    finished.wait()
                elif reply != "drop":
                    status, body, *headers = reply
                    self.send_response_only(status)
                    for header in headers:
                        self.send_header(*header)
                    self.end_headers()
                    self.wfile.write(body)

            do_POST = do_GET

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        servers.append(server)
        return f"http://127.0.0.1:{server.server_port}", seen

    try:
        yield start
    finally:
        finished.set()
        for server in servers:
            server.shutdown()
            server.server_close()


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with scripted_servers() as start:
        yield start


@pytest.fixture
def waits(monkeypatch):
    """The pauses between retries, which are recorded in place of being taken."""
    pauses = []
    monkeypatch.setattr("tenacity.nap.time", SimpleNamespace(sleep=pauses.append))
    return pauses
