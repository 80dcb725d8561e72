"""A real SMTP server and a webhook, on loopback, that can be stopped and started again."""

import email
import json
import threading
from email import policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.servers import free_port


class _Target:
    """`received` has the title and the body of each message."""

    def __init__(self):
        self.port, self.received, self._server = free_port(), [], None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def titles(self, part=""):
        return [title for title, _ in self.received if part in title]


class Smtp(_Target):
    @property
    def url(self):
        return f"mailto://127.0.0.1:{self.port}?from=minewatch@example.com&to=engineer@example.com"

    async def handle_DATA(self, _server, _session, envelope):
        message = email.message_from_bytes(envelope.content, policy=policy.default)
        self.html = (part := message.get_body(("html",))) and part.get_content()
        self.received.append((message["Subject"], message.get_body(("plain",)).get_content()))
        return "250 OK"

    def start(self):
        self._server = Controller(self, "127.0.0.1", self.port)
        self._server.start()
        return self

    def stop(self):
        if self._server:
            self._server.stop()
            self._server = None


class Webhook(_Target):
    """It answers with `status`, and repeats the path that it was asked for, as error pages do."""

    status = 200

    @property
    def url(self):
        return f"json://127.0.0.1:{self.port}/"

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if hook.status == 200:
                    hook.received.append((sent["title"], sent["message"]))
                self.send_response(hook.status)
                self.end_headers()
                self.wfile.write(self.path.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None
