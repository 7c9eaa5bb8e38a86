"""The page as one document, which holds no data and loads nothing but what it may name."""

import base64
import hashlib
import re
from importlib.resources import files

from starlette.responses import HTMLResponse, Response

from mcs_hybrid.errors import InputError, import_extra

_SCRIPTS = ("chart.js", "panel.js", "watch.js")


class Shell:
    """Leaflet and our own script and style are inline, and allowed by their hashes alone."""

    def __init__(self, tiles: str | None) -> None:
        leaflet = files(import_extra("xstatic.pkg.leaflet", "serve")) / "data"
        own = files("mcs_hybrid.service") / "page"
        library = re.sub(
            r"//# sourceMappingURL=.*", "", (leaflet / "leaflet.js").read_text("utf-8")
        )
        ours = "\n".join((own / name).read_text("utf-8") for name in _SCRIPTS)
        script = f'{library}\n(() => {{\n"use strict";\n{ours}}})();'
        style = (leaflet / "leaflet.css").read_text("utf-8") + (own / "watch.css").read_text(
            "utf-8"
        )
        html = (own / "watch.html").read_text("utf-8")
        self._html = html.replace("{{ style }}", style).replace("{{ script }}", script).encode()
        self._policy = (
            f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; "
            f"img-src data: {_origin(tiles) if tiles else ''}; connect-src 'self'; "
            "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        )

    def __call__(self, status: int = 200) -> Response:
        """The page. With a 401 or a 403, it asks for a token."""
        headers = {"content-security-policy": self._policy}
        challenge = {"www-authenticate": "Bearer"} if status == 401 else {}
        return HTMLResponse(self._html, status, headers | challenge)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _origin(tiles: str) -> str:
    found = re.match(r"https?://(\{s\}\.)?[\w.-]+(:\d+)?(?=/)", tiles, re.ASCII)
    names = set(re.findall(r"\{-?(\w*)\}", tiles))
    if not found or not {"x", "y", "z"} <= names <= {"x", "y", "z", "s", "r"}:
        raise InputError(
            "--tiles must be a URL with {z}, {x} and {y}, such as "
            "https://tiles.example.org/{z}/{x}/{y}.png."
        )
    return found[0].replace("{s}", "*")
