"""Builds a page of the service as one HTML document, with its content security policy."""

import base64
import hashlib
import re
from importlib.resources import files

from starlette.responses import HTMLResponse, Response

from mcs_hybrid.errors import InputError
from mcs_hybrid.report.maps.viewer import viewer_sources

_SCRIPTS = ("live_map.js", "panel.js", "watch.js")


class PageHtml:
    """A page, which holds no data. Its script and style are inline, and allowed by hash."""

    def __init__(
        self, tiles: str | None, page: str = "watch", scripts: tuple[str, ...] = _SCRIPTS
    ) -> None:
        folder = files("mcs_hybrid.service") / "page"
        script, style = viewer_sources()
        script += "\n".join((folder / name).read_text("utf-8") for name in scripts)
        script = f'(function () {{\n"use strict";\n{script}}}).call(window);'
        style += (folder / f"{page}.css").read_text("utf-8")
        html = (folder / f"{page}.html").read_text("utf-8")
        self._html = html.replace("{{ style }}", style).replace("{{ script }}", script).encode()
        self._policy = (
            f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; "
            f"img-src data: {_tile_origin(tiles) if tiles else ''}; connect-src 'self'; "
            "worker-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        )

    def __call__(self, status: int = 200) -> Response:
        """The page as a response. With status 401 or 403, the page asks for a token."""
        headers = {"content-security-policy": self._policy}
        challenge = {"www-authenticate": "Bearer"} if status == 401 else {}
        return HTMLResponse(self._html, status, headers | challenge)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _tile_origin(tiles: str) -> str:
    """Validate the URL template of `--tiles`, and return its origin for the security policy."""
    origin = re.match(r"https?://(\{s\}\.)?[\w.-]+(:\d+)?(?=/)", tiles, re.ASCII)
    names = set(re.findall(r"\{-?(\w*)\}", tiles))
    if not origin or not {"x", "y", "z"} <= names <= {"x", "y", "z", "s", "r"}:
        raise InputError(
            "--tiles must be a URL with {z}, {x} and {y}, such as "
            "https://tiles.example.org/{z}/{x}/{y}.png."
        )
    return origin[0].replace("{s}", "*")
