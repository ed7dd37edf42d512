"""An OAuth 2 token endpoint on loopback. Its tokens are unsigned JWTs, which Kafka's default validator takes."""

import base64
import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus


class TokenServer(ThreadingHTTPServer):
    def __init__(self, client_id, secret, life_s):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.login, self.life_s = (client_id, secret), life_s
        self.forms, self.tokens = [], []
        self.stated_life_s = None  # This is announced in place of the life that the token really has.
        self.decodes_login = True
        self.override = None  # A status and a body to answer with.

    def answer(self, login, form):
        self.forms.append(form)
        if login != self.login or form.get("grant_type") != "client_credentials":
            return 401, json.dumps({"error": "invalid_client", "error_description": str(login)})
        claims = {"sub": login[0], "iat": time.time() - 1, "exp": time.time() + self.life_s}
        parts = (base64.urlsafe_b64encode(json.dumps(each).encode()).rstrip(b"=") for each in ({"alg": "none"}, claims))
        self.tokens.append(b".".join([*parts, b""]).decode())
        life_s = self.stated_life_s or self.life_s
        return 200, json.dumps({"access_token": self.tokens[-1], "token_type": "Bearer", "expires_in": life_s})


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        basic = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        login = tuple(map(unquote_plus if self.server.decodes_login else str, basic.split(":", 1)))
        status, body = self.server.override or self.server.answer(login, form)
        self.send_response(status)
        self.send_header("Location", self.server.url)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def running_token_server(client_id, secret, life_s=300):
    with TokenServer(client_id, secret, life_s) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
