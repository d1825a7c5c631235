"""A stand-in for the databases' sites, on loopback."""

import threading
from collections import defaultdict
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

USERNAME, PASSWORD = "reader@example.org", "made-up&pass word"
LOGIN = "/Account/Login"
LOGIN_PAGE = """<!DOCTYPE html><html><body><form method="post">
<input name="Email"><input type="password" name="Password">
<input value="form-token" type="hidden" name="__RequestVerificationToken" />
</form></body></html>"""


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.follow_script():
            return
        if self.path.startswith(LOGIN):
            self.answer(200, LOGIN_PAGE, {"Set-Cookie": "Antiforgery=cookie-token; Path=/"})
        elif self.path.startswith("/File/") and not self.has_cookie("Authorization=granted"):
            self.redirect(f"{LOGIN}?ReturnUrl=file")
        elif self.path in self.server.files:
            self.answer(200, self.server.files[self.path])
        else:
            self.answer(404, "<html>Not found</html>")

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        if self.follow_script():
            return
        right = {
            "Email": USERNAME,
            "Password": PASSWORD,
            "__RequestVerificationToken": "form-token",
        }
        if form == right and self.has_cookie("Antiforgery=cookie-token"):
            cookie = "Authorization=granted; Path=/"
            self.answer(302, "", {"Location": "/Home/Index", "Set-Cookie": cookie})
        else:
            self.answer(200, LOGIN_PAGE + str(form))

    def follow_script(self):
        """Record the request and, if a test has queued an answer to it, give that one."""
        self.server.requests.append((self.command, self.path))
        if queued := self.server.script[self.command, self.path]:
            queued.pop(0)(self)
            return True
        return False

    def has_cookie(self, cookie):
        return cookie in self.headers.get("Cookie", "")

    def redirect(self, location, status=302):
        self.answer(status, "", {"Location": location})

    def answer(self, status, body="", headers=None):
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            if value is not None:
                self.send_header(name, value)
        with suppress(ConnectionError):
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.files, server.requests, server.script = {}, [], defaultdict(list)
        server.closing = threading.Event()
        thread = threading.Thread(target=server.serve_forever, args=[0.005])
        thread.start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
            thread.join()
