"""Tries a request again after a fault that may pass, and explains one that does not."""

import re
import time
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import count

import requests
from requests import exceptions

from xsfa.hmd._errors import DownloadError

_PAUSES_SECONDS = (0.25, 0.5, 1.5)
_LONGEST_PAUSE_SECONDS = 30
# Each timeout costs its whole wait, so fewer of them are borne.
_MOST_TIMEOUTS = 2
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_DOWN = re.compile(r"maintenance|(temporarily|service) unavailable|be back (soon|shortly)", re.I)


class PassingFaultError(Exception):
    """A fault after which the same request may succeed, in `pause` seconds or more."""

    def __init__(self, problem: str, pause: float = 0) -> None:
        super().__init__(problem)
        self.pause = pause


def check_for_passing_fault(response: requests.Response) -> None:
    """Raise if the status says that the server is busy or broken for now."""
    if response.status_code in _PASSING_STATUSES:
        raise PassingFaultError(
            f"the server answered HTTP {response.status_code}. Try again later.",
            min(_pause_asked(response), _LONGEST_PAUSE_SECONDS),
        )


def check_for_maintenance(page: str) -> None:
    """Raise if a page says that the site is down, whatever its status and its menus."""
    if _DOWN.search(page):
        raise PassingFaultError("the site says that it is down for maintenance. Try again later.")


def _pause_asked(response: requests.Response) -> float:
    """Read ``Retry-After``: seconds, or a date, which counts from the server's own clock."""
    asked = response.headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    now = _date(response.headers.get("Date", "")) or datetime.now(UTC)
    return ((_date(asked) or now) - now).total_seconds()


def _date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date.replace(tzinfo=date.tzinfo or UTC)


def with_retries(request: Callable[[], None], url: str) -> None:
    """Run `request` until it succeeds. urllib3's retries would miss a body that breaks off."""
    timeouts = 0
    for attempt in count(1):
        asked = 0.0
        try:
            return request()
        except PassingFaultError as fault:
            problem, asked = str(fault), fault.pause
        except requests.RequestException as error:
            problem = _explain(error)
            timeouts += _is_timeout(error)
        if attempt > len(_PAUSES_SECONDS) or timeouts == _MOST_TIMEOUTS:
            break
        time.sleep(max(_PAUSES_SECONDS[attempt - 1], asked))
    # Raised out here, the error has no link to the request, whose body may hold the password.
    raise DownloadError(f"Could not get {url} in {attempt} attempts: {problem}")


def _is_timeout(error: requests.RequestException) -> bool:
    # A timeout within the body comes as a ConnectionError.
    return isinstance(error, requests.Timeout) or "timed out" in str(error)


def _explain(error: requests.RequestException) -> str:
    if _is_timeout(error):
        return "the connection timed out. Try again later, or raise `timeout`."
    if isinstance(error, exceptions.SSLError):
        return "no secure connection could be made. Check your proxy and your certificates."
    if isinstance(error, exceptions.ConnectionError):
        return "the server is unreachable. Check your connection, your proxy and `base_url`."
    if isinstance(error, exceptions.ChunkedEncodingError | exceptions.ContentDecodingError):
        return "the download broke off, and is incomplete. Try again later."
    return f"the request failed ({type(error).__name__}). Check `base_url`, or try again later."
