"""Downloads, from a server on loopback only."""

import gzip
import logging
import os
import subprocess
import sys
import time
import traceback
from email.utils import formatdate
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote_plus

import pooch
import pytest
import xarray as xr

import xsfa.hmd
from tests.hmd.download.server import LOGIN, LOGIN_PAGE, PASSWORD, USERNAME, serving
from tests.hmd.made_up import pooled_rates, rates, untitled, write, zipped
from xsfa import _scratch as scratch
from xsfa.errors import InputError, TooLargeError
from xsfa.hmd import DataWarning, DownloadError, LoginError, read
from xsfa.hmd.download import retry

ROOT = "/File/GetDocument/hmd.v6"
SWEDEN, NORWAY = (f"{ROOT}/{code}/STATS/Mx_5x5.txt" for code in ("SWE", "NOR"))
ZIP = f"{ROOT}/zip/by_statistic/death_rates.zip"
TEXT = rates()


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    for name in ("HMD_USERNAME", "HMD_USER", "HMD_PASSWORD", "XSFA_CACHE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(retry, "time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.fixture
def server():
    with serving() as server:
        server.files |= {SWEDEN: TEXT, NORWAY: rates("Norway", level=2)}
        yield server


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def fetch(server, cache):
    login = {"username": USERNAME, "password": PASSWORD}
    return partial(xsfa.hmd.fetch, base_url=server.url, cache=cache, **login)


def cached(cache):
    return sorted(path.relative_to(cache).as_posix() for path in cache.rglob("*") if path.is_file())


def test_one_login_gives_what_read_gives(fetch, server, cache, tmp_path, capfd):
    tables = fetch("Mx_5x5", ["SWE", "nor"])
    files = [write(tmp_path / f"{i}.txt", text) for i, text in enumerate(server.files.values())]
    xr.testing.assert_identical(tables, read(files, countries=["SWE", "NOR"]))
    xr.testing.assert_identical(tables, read(cache, countries=["SWE", "NOR"]))
    assert server.requests == [("GET", LOGIN), ("POST", LOGIN), ("GET", SWEDEN), ("GET", NORWAY)]
    assert capfd.readouterr() == ("", "")


def test_the_cache_needs_no_server_and_no_login(fetch, server):
    first = fetch("Mx_5x5", "SWE")
    server.requests.clear()
    xr.testing.assert_identical(fetch("Mx_5x5", "SWE", username=None, password=None), first)
    assert server.requests == []


@pytest.mark.parametrize("variable", ["HMD_USERNAME", "HMD_USER"])
def test_settings_from_the_environment(fetch, cache, monkeypatch, variable):
    for name, value in {variable: USERNAME, "HMD_PASSWORD": PASSWORD, "XSFA_CACHE": cache}.items():
        monkeypatch.setenv(name, str(value))
    fetch("Mx_5x5", "SWE", username=None, password=None, cache=None)
    assert cached(cache) == ["hmd/SWE/STATS/Mx_5x5.txt"]


def test_progress(fetch, capsys):
    fetch("Mx_5x5", "SWE", progress=True)
    assert "Downloading" in capsys.readouterr().err


@pytest.mark.parametrize(
    "members",
    [
        {"Mx_5x5/Mx_5x5.txt": pooled_rates(["NOR", "XYZ"])},
        {"NOR.Mx_5x5.txt": rates("Norway"), "XYZ.Mx_5x5.txt": rates("Newland")},
    ],
    ids=["pooled", "by country"],
)
def test_all_countries_come_in_one_zip(fetch, server, members):
    server.files[ZIP] = zipped(members)
    assert fetch("Mx_5x5").country.values.tolist() == ["NOR", "XYZ"]
    assert fetch("Mx_5x5", "XYZ").country.values.tolist() == ["XYZ"]
    assert server.requests[2:] == [("GET", ZIP)]


def test_without_the_zip_each_known_country_is_asked_for(fetch, server):
    with pytest.warns(DataWarning, match="no Mx_5x5 for AUS, AUT"):
        tables = fetch("Mx_5x5")
    assert tables.country.values.tolist() == ["NOR", "SWE"]
    server.requests.clear()
    with pytest.warns(DataWarning, match="no Mx_5x5 for AUS, AUT"):
        xr.testing.assert_identical(fetch("Mx_5x5"), tables)
    assert server.requests == []


def test_the_newer_of_a_zip_and_a_single_file_is_used(fetch, server, cache):
    old = fetch("Mx_5x5", "SWE")
    os.utime(cache / "hmd/SWE/STATS/Mx_5x5.txt", (0, 0))
    server.files[ZIP] = zipped({"SWE.Mx_5x5.txt": rates(level=2)})
    fetch("Mx_5x5")
    xr.testing.assert_allclose(fetch("Mx_5x5", "SWE"), 2 * old)
    os.utime(cache / "hmd/zip/by_statistic/death_rates.zip", (0, 0))
    fetch("Mx_5x5", "SWE", refresh=True)
    xr.testing.assert_identical(fetch("Mx_5x5", "SWE"), old)


@pytest.mark.parametrize(
    ("database", "asked", "code", "path"),
    [
        ("jmd", "1", "01", "/p-toukei/JMD/01/STATS/Mx_5x5.txt"),
        ("chmd", "CAN", "can", "/BDLC/data/can/Mx_5x5.txt"),
        ("ahmd", "act", "ACT", "/assets/txtFiles/humanMortality/ACT/Mx_5x5.txt"),
    ],
)
def test_sister_databases_get_no_login(fetch, server, database, asked, code, path):
    server.files[path] = untitled(TEXT)
    assert fetch("Mx_5x5", asked, database=database).country.item() == code
    assert server.requests == [("GET", path)]


def test_a_compressed_answer(fetch, server, cache):
    body, headers = gzip.compress(TEXT.encode()), {"Content-Encoding": "gzip"}
    server.script["GET", SWEDEN] = [lambda handler: handler.answer(200, body, headers)]
    fetch("Mx_5x5", "SWE")
    assert (cache / "hmd/SWE/STATS/Mx_5x5.txt").read_text() == TEXT
    assert server.requests.count(("GET", SWEDEN)) == 1


def test_missing_credentials(fetch, server):
    with pytest.raises(LoginError, match=r"no password\..*HMD_PASSWORD"):
        fetch("Mx_5x5", "SWE", password=None)
    assert server.requests == []


def test_a_wrong_password_is_tried_once(fetch, server, cache):
    with pytest.raises(LoginError, match="wrong username or password"):
        fetch("Mx_5x5", "SWE", password="mistyped")
    assert server.requests == [("GET", LOGIN), ("POST", LOGIN)]
    assert cached(cache) == []


@pytest.mark.parametrize(
    "expire",
    [lambda handler: handler.redirect(LOGIN), lambda handler: handler.answer(200, LOGIN_PAGE)],
    ids=["redirect", "in place"],
)
def test_an_expired_session_keeps_what_came_before(fetch, server, cache, expire):
    server.script["GET", NORWAY] = [expire]
    with pytest.raises(LoginError, match="session has expired"):
        fetch("Mx_5x5", ["SWE", "NOR"])
    assert cached(cache) == ["hmd/SWE/STATS/Mx_5x5.txt"]


def test_what_the_server_lacks(fetch, server, cache):
    with pytest.raises(InputError, match=r"Unknown country 'SWX'.*SVN, SWE"):
        fetch("Mx_5x5", "SWX")
    with pytest.raises(InputError, match="item cMx_5x5 was not found for SWE"):
        fetch("cMx_5x5", "SWE")
    with pytest.raises(InputError, match="for no population"):
        fetch("Mx_1x1", database="ahmd")
    server.files[SWEDEN] = rates(what="Deaths (period 5x5)")
    with pytest.raises(InputError, match="holds no Mx_5x5"):
        fetch("Mx_5x5", "SWE")
    assert cached(cache) == []


def test_an_unreachable_server(fetch, server):
    server.shutdown()
    server.server_close()
    with pytest.raises(DownloadError, match="unreachable"):
        fetch("Mx_5x5", "SWE")


def test_a_silent_server_times_out(fetch, server):
    server.script["GET", LOGIN] = [lambda handler: server.closing.wait()] * 2
    with pytest.raises(DownloadError, match="2 attempts: the connection timed out"):
        fetch("Mx_5x5", "SWE", timeout=0.05)


def unannounced(text):
    return lambda handler: handler.answer(200, text, {"Content-Length": None})


def chunked(body, headers, end=b"0\r\n\r\n"):
    pieces = [body[start : start + 500] for start in range(0, len(body), 500)]
    framed = b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces) + end
    return lambda handler: handler.answer(200, framed, {"Transfer-Encoding": "chunked", **headers})


@pytest.mark.parametrize("length", [None, 10, len(TEXT), 2**40])
@pytest.mark.parametrize("encoding", [None, "gzip"])
def test_chunks_overrule_a_length(fetch, server, cache, length, encoding):
    body = gzip.compress(TEXT.encode()) if encoding else TEXT.encode()
    headers = {"Content-Length": length, "Content-Encoding": encoding}
    server.script["GET", SWEDEN] = [chunked(body, headers)]
    fetch("Mx_5x5", "SWE")
    assert server.requests.count(("GET", SWEDEN)) == 1
    assert (cache / "hmd/SWE/STATS/Mx_5x5.txt").read_text() == TEXT


FAULTS = {
    "no last chunk": chunked(TEXT.encode(), {"Content-Length": len(TEXT)}, end=b""),
    "busy": lambda handler: handler.answer(503),
    "hung up": lambda handler: None,
    "short body": lambda handler: handler.answer(200, TEXT[:999], {"Content-Length": len(TEXT)}),
    "cut in a row": unannounced(TEXT[:-30]),
    "cut in a number": unannounced(TEXT[:-3]),
    "cut between rows": unannounced("".join(TEXT.splitlines(keepends=True)[:-5])),
    "cut in the first year": unannounced("".join(TEXT.splitlines(keepends=True)[:10])),
    "empty": unannounced(""),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_is_retried(fetch, server, cache, fault):
    server.script["GET", SWEDEN] = [FAULTS[fault]] * 2
    fetch("Mx_5x5", "SWE")
    assert (cache / "hmd/SWE/STATS/Mx_5x5.txt").read_text() == TEXT
    assert server.requests.count(("POST", LOGIN)) == 1


@pytest.mark.parametrize("fault", FAULTS)
def test_a_lasting_fault_caches_nothing(fetch, server, cache, fault):
    server.script["GET", SWEDEN] = [FAULTS[fault]] * 4
    with pytest.raises(DownloadError, match=r"Mx_5x5\.txt in 4 attempts"):
        fetch("Mx_5x5", "SWE")
    assert cached(cache) == []


def test_half_a_zip_is_not_cached(fetch, server, cache):
    server.files[ZIP] = zipped({"SWE.Mx_5x5.txt": TEXT})[:300]
    with pytest.raises(DownloadError, match="incomplete or damaged"):
        fetch("Mx_5x5")
    assert cached(cache) == []


def test_the_servers_pause_is_respected(fetch, server, pauses):
    server.script["POST", LOGIN] = [lambda handler: handler.answer(429, "", {"Retry-After": 7})]
    fetch("Mx_5x5", "SWE")
    assert pauses == [7]


def test_a_huge_download_is_refused(fetch, server):
    huge = {"Content-Length": 2**40}
    server.script["GET", SWEDEN] = [lambda handler: handler.answer(200, "", huge)]
    with pytest.raises(TooLargeError, match="too large"):
        fetch("Mx_5x5", "SWE")


def test_a_refresh_replaces_the_copy_only_if_it_succeeds(fetch, server):
    old = fetch("Mx_5x5", "SWE")
    server.files[SWEDEN] = rates(level=2)
    server.script["GET", SWEDEN] = [FAULTS["short body"]] * 4
    with pytest.raises(DownloadError):
        fetch("Mx_5x5", "SWE", refresh=True)
    xr.testing.assert_identical(fetch("Mx_5x5", "SWE"), old)
    xr.testing.assert_allclose(fetch("Mx_5x5", "SWE", refresh=True), 2 * old)


@pytest.mark.parametrize("status", [302, 307, 308])
def test_the_password_follows_no_redirect_to_another_site(fetch, server, status):
    with serving() as other:
        server.script["POST", LOGIN] = [lambda handler: handler.redirect(other.url + LOGIN, status)]
        with pytest.raises(LoginError, match="another host"):
            fetch("Mx_5x5", "SWE")
        assert other.requests == []


def test_the_login_follows_a_redirect_within_the_site(fetch, server):
    server.script["POST", LOGIN] = [lambda handler: handler.redirect(LOGIN + "/", 307)]
    assert fetch("Mx_5x5", "SWE").country.item() == "SWE"


def test_the_password_is_in_no_log_error_or_file(fetch, server, cache, caplog):
    caplog.set_level(logging.DEBUG)
    fetch("Mx_5x5", "SWE")
    with pytest.raises(LoginError) as rejected:
        fetch("Mx_5x5", "NOR", username="other@example.org")
    server.script["POST", LOGIN] = [FAULTS["hung up"]] * 4
    with pytest.raises(DownloadError) as broken:
        fetch("Mx_5x5", "NOR")
    assert broken.value.__context__ is None
    texts = [caplog.text, *((cache / name).read_text() for name in cached(cache))]
    texts += traceback.format_exception(rejected.value) + traceback.format_exception(broken.value)
    assert "POST" in caplog.text
    assert not [text for text in texts if PASSWORD in text or quote_plus(PASSWORD) in text]


def test_poochs_log_is_quiet_only_meanwhile(fetch, monkeypatch):
    records = []
    monkeypatch.setattr(pooch.get_logger(), "callHandlers", records.append)
    fetch("Mx_5x5", "SWE")
    pooch.get_logger().warning("afterwards")
    assert [record.msg for record in records] == ["afterwards"]


@pytest.mark.parametrize("text", ["..", "../{}", "/{}", "{}/..", "..\\{}", "{}?a", "%2e{}", "{}\n"])
def test_a_code_or_item_cannot_alter_a_path(fetch, server, tmp_path, text):
    with pytest.raises(InputError, match="not a country code"):
        fetch("Mx_5x5", text.format("SWE"))
    with pytest.raises(InputError, match="Unknown item"):
        fetch(text.format("Mx_5x5"), "SWE")
    assert server.requests == list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("items", "options", "message"),
    [
        ("Mx", {}, "needs a grid"),
        (["Mx_1x1", "Mx_5x1"], {}, "mixed grids"),
        (["Mx_5x5", "cMx_5x5"], {}, "periods and cohorts"),
        ("asfrRR", {}, "no mortality database"),
        ("Mx_5x5", {"database": "hfd"}, "Unknown database 'hfd'"),
        ("Mx_5x5", {"timeout": 0}, "`timeout` must be"),
    ],
)
def test_bad_arguments_cost_no_request(fetch, server, items, options, message):
    with pytest.raises(InputError, match=message):
        fetch(items, "SWE", **options)
    assert server.requests == []


def test_credentials_in_the_address_are_refused_and_not_repeated(fetch, server):
    with pytest.raises(InputError, match="`base_url` must be") as caught:
        fetch("Mx_5x5", "SWE", base_url=server.url.replace("//", "//me:hidden@"))
    assert "hidden" not in str(caught.value)


def page(text, status=200):
    return lambda handler: handler.answer(status, f"<html><a href='{LOGIN}'>Login</a>{text}</html>")


@pytest.mark.parametrize(
    "answer",
    [page("<h1>Down for maintenance</h1>"), lambda handler: handler.answer(200, "<html>Back at 5")],
)
@pytest.mark.parametrize("path", [ZIP, NORWAY])
def test_a_maintenance_page_is_not_remembered(fetch, server, cache, path, answer):
    server.script["GET", path] = [answer] * 4
    with pytest.raises(DownloadError, match="Try again later"):
        fetch("Mx_5x5")
    assert cached(cache) == []
    with pytest.warns(DataWarning):
        assert fetch("Mx_5x5").country.values.tolist() == ["NOR", "SWE"]


def test_a_page_that_says_not_found_is_believed(fetch, server):
    server.files[SWEDEN] = "<html><title>Page not found</title></html>"
    with pytest.raises(InputError, match="was not found for SWE"):
        fetch("Mx_5x5", "SWE")


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (page("", 400), "HTTP 400"),
        (page("", 403), "HTTP 403"),
        (page("Maintenance"), "maintenance"),
    ],
)
def test_a_blocked_login_does_not_blame_the_password(fetch, server, answer, problem):
    server.script["POST", LOGIN] = [answer] * 4
    with pytest.raises(DownloadError, match=problem) as caught:
        fetch("Mx_5x5", "SWE")
    assert "password" not in str(caught.value)


@pytest.mark.parametrize(
    ("ahead", "least", "most"), [(12, 10, 12), (-60, 0.25, 0.25), (999, 30, 30)]
)
def test_a_pause_until_a_date(fetch, server, pauses, ahead, least, most):
    def busy(handler):
        handler.answer(503, "", {"Retry-After": formatdate(time.time() + ahead, usegmt=True)})

    server.script["GET", SWEDEN] = [busy]
    fetch("Mx_5x5", "SWE")
    assert least <= pauses[0] <= most


@pytest.mark.parametrize(
    "members", [{"Mx_5x5.txt": pooled_rates(["NOR"])}, {"NOR.Mx_5x5.txt": rates("Norway")}]
)
def test_a_cached_zip_hides_no_newer_population(fetch, server, members):
    server.files[ZIP] = zipped(members)
    fetch("Mx_5x5")
    both = fetch("Mx_5x5", ["NOR", "SWE"])
    assert ("GET", NORWAY) not in server.requests
    server.requests.clear()
    xr.testing.assert_identical(fetch("Mx_5x5", ["NOR", "SWE"]), both)
    xr.testing.assert_identical(fetch("Mx_5x5"), both)
    assert server.requests == []


def test_half_a_list_of_codes_is_never_kept(fetch, cache, monkeypatch):
    def fill_the_disk(path, text):
        path.write_bytes(text[:3].encode())
        raise OSError("No space left")

    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fetch("Mx_5x5")
    assert cached(cache) == ["hmd/NOR/STATS/Mx_5x5.txt", "hmd/SWE/STATS/Mx_5x5.txt"]


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
def test_cached_files_can_be_shared(fetch, cache):
    before = os.umask(0o002)
    try:
        with pytest.warns(DataWarning):
            fetch("Mx_5x5")
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o777 for path in cache.rglob("*")} == {0o664, 0o775}


@pytest.mark.skipif(os.name != "posix", reason="needs locks")
def test_only_abandoned_downloads_are_cleared(fetch, cache):
    folder = cache / "hmd"
    code = (
        "import pathlib, runpy, sys; folder = pathlib.Path(sys.argv[2])\n"
        "with runpy.run_path(sys.argv[1])['staged'](folder / 'a.txt', folder) as new:\n"
        "    new.write_text('half'); print(flush=True); input()"
    )
    command = [sys.executable, "-c", code, scratch.__file__, folder]
    recent, old = (write(folder / f".xsfa-elsewhere-{name}", "half") for name in "ab")
    os.utime(old, (0, 0))
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        fetch("Mx_5x5", "SWE")
        assert len(list(folder.glob(".xsfa-*/a.txt"))) == 1
        process.kill()
    fetch("Mx_5x5", "SWE")
    assert list(folder.glob(".*")) == [recent]
