"""The guards, on the explorer that these tests start."""

import http.client
import importlib.util
import json
from urllib.parse import urlsplit

import psutil
import pytest
from typer.testing import CliRunner

from vaxjax.cli._main import app

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def send(address, path, question=None, headers=()):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=120)
    body = None if question is None else json.dumps(question)
    connection.request(
        "POST" if body else "GET", path, body, {"Content-Type": "application/json", **dict(headers)}
    )
    response = connection.getresponse()
    content = response.read()
    connection.close()
    return response, content


def test_it_listens_on_loopback_only(address):
    sockets = [it for child in psutil.Process().children() for it in child.net_connections()]
    port = urlsplit(address).port
    assert [it.laddr.ip for it in sockets if it.status == "LISTEN" and it.laddr.port == port] == ["127.0.0.1"]


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
def test_its_own_page_is_answered(address, name):
    host = f"{name}:{urlsplit(address).port}"
    response, content = send(address, "/api/view", {}, {"Host": host, "Origin": f"http://{host}"})
    assert response.status == 200 and json.loads(content)["outcomes"]
    assert "default-src 'self'" in send(address, "/")[0].headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Host": "example.org:PORT", "Origin": "http://example.org:PORT"},
        {"Host": "127.0.0.1.example.org:PORT"},
        {"Origin": "http://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_hosts_and_origins_are_refused(address, folder, headers):
    headers = {name: value.replace("PORT", str(urlsplit(address).port)) for name, value in headers.items()}
    before = sorted(folder.rglob("*"))
    for path, question in [
        ("/", None),
        ("/bokeh.min.js", None),
        ("/api/about", None),
        ("/api/save", {"folder": False}),
    ]:
        assert send(address, path, question, headers)[0].status == 403
    assert send(address, "/ws", None, headers | UPGRADE)[0].status == 403
    assert sorted(folder.rglob("*")) == before


def test_there_is_no_websocket_and_no_form(address):
    assert send(address, "/ws", None, UPGRADE)[0].status == 404
    assert send(address, "/api/save", {"folder": False}, {"Content-Type": "text/plain"})[0].status == 415


@pytest.mark.parametrize("path", ["/../server.py", "/%2e%2e/server.py", "/villages.py", "/api/_run"])
def test_it_serves_only_its_page(address, path):
    assert send(address, path)[0].status in (403, 404)


@pytest.mark.parametrize(
    "question",
    [
        {"path": "elsewhere"},
        {"model": "other.py:Model"},
        {"parameters": {"model": "other.py:Model"}},
        {"parameters": {"table": "other.csv"}},
        {"parameters": {"season": "other.csv"}},
        {"parameters": {"r0": {"file": "other.csv"}}},
    ],
)
def test_the_page_cannot_name_a_file(address, folder, question):
    before = sorted(folder.rglob("*"))
    assert list(json.loads(send(address, "/api/save", {"folder": False} | question)[1])) == ["error"]
    assert sorted(folder.rglob("*")) == before


def test_a_port_in_use_is_bad_input(address):
    done = CliRunner().invoke(app, ["explore", "vaccine_pass", "--port", str(urlsplit(address).port)])
    assert done.exit_code == 2 and "Choose another `--port`" in done.stderr


def test_a_missing_extra_is_named(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == "bokeh" else find(name, *rest)
    )
    done = CliRunner().invoke(app, ["explore", "vaccine_pass"])
    assert done.exit_code == 2 and "pip install 'vaxjax[explore]'" in done.stderr
