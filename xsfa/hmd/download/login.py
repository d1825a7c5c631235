"""Logs in to the Human Mortality Database, and keeps the password to that one request."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from html.parser import HTMLParser
from urllib.parse import urljoin, urlsplit

import requests

from xsfa.hmd._errors import DownloadError, LoginError
from xsfa.hmd.download.retry import check_for_maintenance, check_for_passing_fault

_TOKEN = "__RequestVerificationToken"
_SESSION_COOKIE = "Authorization"
_PAGE_AFTER_LOGIN = "/Home/Index"
_REPEAT_THE_POST = (307, 308)
_MOST_REDIRECTS = 5


@dataclass(frozen=True)
class Credentials:
    """What the caller passed. The environment stands in for what is None."""

    username: str | None
    password: str | None = field(repr=False)

    def form(self) -> dict[str, str]:
        """Return the fields of the login form."""
        username = self.username or os.environ.get("HMD_USERNAME") or os.environ.get("HMD_USER")
        password = self.password or os.environ.get("HMD_PASSWORD")
        if not username or not password:
            lacking = ["username"] * (not username) + ["password"] * (not password)
            raise LoginError(
                f"Missing credentials: no {' and no '.join(lacking)}. Pass `username` and "
                "`password`, or set HMD_USERNAME and HMD_PASSWORD. An account at mortality.org "
                "is free."
            )
        return {"Email": username, "Password": password}


def log_in(session: requests.Session, url: str, credentials: Credentials, timeout: float) -> None:
    """Leave `session` with the cookies of a login at `url`."""
    form = credentials.form()
    page = session.get(url, timeout=timeout)
    check_for_passing_fault(page)
    token = _inputs(page.text).get(_TOKEN)
    if not token:
        check_for_maintenance(page.text)
        raise DownloadError(
            f"{url} answered HTTP {page.status_code} with no login form. Check `base_url`, or "
            "download the files in a browser and use `read`."
        )
    target = url
    for _ in range(_MOST_REDIRECTS):
        # Left to itself, requests would repeat the form to whichever host a redirect names.
        answer = session.post(
            target, form | {_TOKEN: token}, allow_redirects=False, timeout=timeout
        )
        check_for_passing_fault(answer)
        target = urljoin(target, answer.headers.get("Location", ""))
        if _origin(target) != _origin(url):
            raise LoginError(
                f"The login at {url} redirects to another host, and the password was not sent "
                "there. If the site has moved, pass its new address as `base_url`."
            )
        has_cookie = any(each.name == _SESSION_COOKIE and each.value for each in session.cookies)
        if has_cookie or urlsplit(target).path.endswith(_PAGE_AFTER_LOGIN):
            return
        if answer.status_code not in _REPEAT_THE_POST:
            break
    if not has_login_form(answer.text):
        check_for_maintenance(answer.text)
    if answer.status_code >= 400 and answer.status_code != 401:
        raise DownloadError(
            f"{url} answered the login with HTTP {answer.status_code}, which says nothing of your "
            "account: a firewall or proxy may block it, or the form may have changed. Download "
            "the files in a browser and use `read`."
        )
    raise LoginError(
        f"The login at {url} was rejected: wrong username or password. The username is the "
        "account's email address. Check both in a browser."
    )


def is_login_address(address: str, login_url: str) -> bool:
    """Tell whether `address` is the login page, whatever its query."""
    return urlsplit(address).path.lower().rstrip("/") == urlsplit(login_url).path.lower()


def has_login_form(page: str) -> bool:
    """Tell whether a page has a field for the password."""
    return "Password" in _inputs(page)


def asks_for_login(page: str) -> bool:
    """Tell whether a page is one that the site shows to those who are not logged in."""
    return re.search(rf"\blog ?in\b|\bpassword\b|{_TOKEN}", page, re.IGNORECASE) is not None


def _origin(url: str) -> tuple[str, str]:
    parts = urlsplit(url)
    default_port = ":443" if parts.scheme == "https" else ":80"
    return parts.scheme, parts.netloc.lower().removesuffix(default_port)


def _inputs(page: str) -> dict[str | None, str | None]:
    inputs = {}

    class Parser(HTMLParser):
        def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
            if tag == "input":
                inputs[dict(attrs).get("name")] = dict(attrs).get("value")

    with suppress(AssertionError):  # how html.parser refuses a malformed declaration
        Parser().feed(page)
    return inputs
