"""The explorer on loopback. It answers its own page and nobody else."""

import asyncio
import importlib.util
import json
import os
import re
import socket
import threading
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pydantic
import tornado.httpserver
import tornado.netutil
import tornado.web

from .._errors import InputError, SolveError, VaxjaxWarning
from .._results.text_formats import jsonable
from ..scenario._model_file import blame
from .explorer import Explorer
from .questions import Map, Saving, Slopes, Target, View

_QUESTIONS = {"view": View, "slopes": Slopes, "map": Map, "target": Target, "save": Saving}
_HEADERS = {
    # Bokeh styles its plots inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_LARGEST_QUESTION = 2**24


def listening(port: int) -> list[socket.socket]:
    """Take the port before anything is compiled, so that one in use is refused at once. 0 is any free one."""
    try:
        return tornado.netutil.bind_sockets(port, "127.0.0.1")
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another `--port`, or leave it out."
        ) from None


def serve(explorer: Explorer, sockets: list[socket.socket], on_ready: Callable[[str], object]) -> None:
    """Answer until interrupted. `on_ready` is given the page's address."""
    port = sockets[0].getsockname()[1]
    # A map or a full set of draws must never keep a slider waiting.
    lanes = {name: ThreadPoolExecutor(1) for name in ("rough", *_QUESTIONS)}
    stopping = threading.Event()
    bokeh = importlib.util.find_spec("bokeh")
    assert bokeh and bokeh.origin
    application = tornado.web.Application(
        [
            (r"/api/(\w+)", _Answers, {"explorer": explorer, "lanes": lanes, "stopping": stopping}),
            (r"/(bokeh(?:-api)?\.min\.js)", _Files, {"path": Path(bokeh.origin).parent / "server/static/js"}),
            (r"/(.*)", _Files, {"path": Path(__file__).with_name("page"), "default_filename": "index.html"}),
        ],
        hosts=[f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")],
        log_function=lambda handler: None,
    )

    async def run() -> None:
        tornado.httpserver.HTTPServer(application, max_body_size=_LARGEST_QUESTION).add_sockets(sockets)
        on_ready(f"http://127.0.0.1:{port}/")
        await asyncio.Event().wait()

    try:
        with warnings.catch_warnings(action="ignore", category=VaxjaxWarning):  # The page shows them.
            asyncio.run(run())
    finally:
        stopping.set()
        for lane in lanes.values():
            lane.shutdown(wait=False, cancel_futures=True)


class _Guarded(tornado.web.RequestHandler):
    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        """Any site that the user visits can send requests here, or point its own name at this address."""
        headers = self.request.headers
        host = headers.get("Host", "").lower()
        # A link from elsewhere may open the page, and do nothing more.
        is_visit = self.request.path == "/" and headers.get("Sec-Fetch-Dest") == "document"
        if (
            host not in self.settings["hosts"]
            or headers.get("Origin", f"http://{host}") != f"http://{host}"
            or not (is_visit or headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none"))
        ):
            raise tornado.web.HTTPError(403)


class _Files(_Guarded, tornado.web.StaticFileHandler):
    def get_content_type(self) -> str:
        """The registry of Windows may call scripts plain text, which browsers will not run."""
        return "text/javascript" if self.path.endswith(".js") else super().get_content_type()


class _AbandonedError(Exception):
    """The page no longer wants the answer."""


class _Answers(_Guarded):
    def initialize(
        self, explorer: Explorer, lanes: dict[str, ThreadPoolExecutor], stopping: threading.Event
    ) -> None:
        self._explorer, self._lanes, self._stopping, self._is_wanted = explorer, lanes, stopping, True

    def on_connection_close(self) -> None:
        self._is_wanted = False

    def get(self, name: str) -> None:
        if name != "about":
            raise tornado.web.HTTPError(404)
        self._send(200, self._explorer.about())

    async def post(self, name: str) -> None:
        if name not in _QUESTIONS:
            raise tornado.web.HTTPError(404)
        # A form on another site cannot send this type, even from a browser that leaves out `Origin`.
        if self.request.headers.get("Content-Type", "").partition(";")[0] != "application/json":
            raise tornado.web.HTTPError(415)
        try:
            asked = _QUESTIONS[name].model_validate_json(self.request.body)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            return self._send(400, {"error": f"`{'.'.join(map(str, first['loc']))}`: {first['msg']}."})
        lane = self._lanes["rough" if getattr(asked, "rough", False) else name]
        self._send(*await asyncio.wrap_future(lane.submit(self._answered, name, asked)))

    def _answered(self, name: str, asked: Any) -> tuple[int, dict[str, Any]]:
        try:
            self._go_on()
            return 200, getattr(self._explorer, name)(asked, self._go_on)
        except _AbandonedError:
            return 200, {"error": "Stopped."}
        except Exception as error:
            # A refused value is an ordinary answer to a sound request.
            # The fault is in what was set on the page, and not in the scenario's file.
            in_file = rf"^{re.escape(self._explorer.scenario.label)}(, `[^`]+`)?: "
            return 200, {"error": re.sub(in_file, "", _explained(error))}

    def _go_on(self, *progress: Any) -> None:
        if not self._is_wanted or self._stopping.is_set():
            raise _AbandonedError

    def _send(self, status: int, answer: dict[str, Any]) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "application/json")
        self.finish(json.dumps(jsonable(answer)))


def _explained(error: Exception) -> str:
    if (mistake := blame(error)) or isinstance(error, InputError | SolveError):
        return mistake or str(error)
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return "This needs more memory than there is. Ask for fewer days."
    if os.environ.get("VAXJAX_TRACEBACK"):
        traceback.print_exception(error)
    return f"vaxjax failed unexpectedly ({type(error).__name__}: {error}). Please report it."
