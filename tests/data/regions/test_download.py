import functools
import hashlib
import http.server
import threading

import pytest

from vaxjax import InputError
from vaxjax.data import load_region
from vaxjax.data.regions import download

REPOSITORY = download.Repository("owner/repo", "abc123", "the authors")
PATH = "New Town/deaths (all).csv"
CONTENT = b"day,deaths\n0,1\n"


def put(file, content=CONTENT):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content)


def fetch():
    return download.fetch(REPOSITORY, PATH, "A register")


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A loopback mirror, which serves `server.file` once that is written and counts its requests."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            server.requests += 1

    handler = functools.partial(Handler, directory=tmp_path / "mirror")
    server = http.server.HTTPServer(("127.0.0.1", 0), handler)
    server.requests, server.file = 0, tmp_path / "mirror/owner/repo/abc123" / PATH
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    checksums = download._checksums() | {f"owner/repo/{PATH}": hashlib.sha256(CONTENT).hexdigest()}
    monkeypatch.setattr(download, "_checksums", lambda: checksums)
    monkeypatch.setenv("VAXJAX_MIRROR", f"http://127.0.0.1:{server.server_port}/")
    monkeypatch.setenv("VAXJAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("VAXJAX_DATA", raising=False)
    yield server
    server.shutdown()
    server.server_close()


def test_a_file_is_downloaded_once_and_again_if_the_cache_is_damaged(server, tmp_path):
    put(server.file)
    cached = tmp_path / "cache/data/owner/repo" / PATH
    assert fetch() == fetch()
    assert (fetch().path, cached.read_bytes(), server.requests) == (str(cached), CONTENT, 1)
    cached.write_bytes(b"damaged")
    assert fetch().credit == "A register; compiled by the authors"
    assert (cached.read_bytes(), server.requests) == (CONTENT, 2)


def test_a_bad_checksum_leaves_nothing_in_the_cache(server, tmp_path):
    put(server.file, b"something else")
    with pytest.raises(InputError, match="fails its checksum"):
        fetch()
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_missing_file_says_how_to_work_offline():
    with pytest.raises(InputError, match=r"answered 404.*VAXJAX_DATA.*abc123"):
        fetch()


def test_a_dropped_connection_is_named(server):
    server.verify_request = lambda *_: False
    with pytest.raises(InputError, match="no connection"):
        fetch()


def test_a_cache_that_cannot_be_written_is_named(server, tmp_path):
    put(server.file)
    (tmp_path / "cache").write_text("a file, not a folder")
    with pytest.raises(InputError, match="VAXJAX_CACHE"):
        fetch()


def test_a_local_copy_is_checked_and_nothing_is_downloaded(server, tmp_path, monkeypatch):
    monkeypatch.setenv("VAXJAX_DATA", str(tmp_path / "local"))
    with pytest.raises(InputError, match=r"VAXJAX_DATA is set.*pop_5years\.xlsx"):
        load_region("london")
    file = tmp_path / "local/owner/repo" / PATH
    put(file, CONTENT.replace(b"\n", b"\r\n"))
    with pytest.raises(InputError, match="fails its checksum"):
        fetch()
    put(file)
    assert (fetch().path, server.requests) == (str(file), 0)
