"""What a browser loads from the server: the page, its scripts, and the model's package."""

import base64
import hashlib
import io
import zipfile
from html import escape
from importlib import resources

from starlette.responses import HTMLResponse, Response

from harjax.deploy import web_export
from harjax.phone.limits import Refusal

HEADERS = {"Cache-Control": "no-store", "Referrer-Policy": "no-referrer", "X-Content-Type-Options": "nosniff"}

_FOLDER = resources.files("harjax.phone") / "page"
_START = 'import(`${location.pathname.replace(/\\/+$/, "")}/page/page.js`);'  # the address may end in a slash


def _hashed(code: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"


def page() -> HTMLResponse:
    """Give the document, whose policy lets it run its own style and scripts and reach only this server."""
    style = (_FOLDER / "page.css").read_text("utf-8")
    html = (_FOLDER / "index.html").read_text("utf-8")
    html = html.replace("<style>", f"<style>{style}").replace("<script>", f"<script>{_START}")
    policy = (
        "default-src 'none'; connect-src 'self'; img-src data:; frame-ancestors 'none'; "
        f"style-src {_hashed(style)}; script-src 'self' 'wasm-unsafe-eval' {_hashed(_START)}"
    )
    return HTMLResponse(html, headers=HEADERS | {"Content-Security-Policy": policy})


def scripts() -> dict[str, Response]:
    """Give the page's modules and those of the web export, by their routes."""
    found = {f"page/{file.name}": file.read_bytes() for file in _FOLDER.iterdir() if file.name.endswith(".js")}
    found |= {f"web/{name}": web_export.static_file(name) for name in web_export.FILES if name.endswith(".js")}
    return {route: Response(code, headers=HEADERS, media_type="text/javascript") for route, code in found.items()}


def zipped(package: dict[str, bytes]) -> Response:
    """Give a model's package as a download."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, file in package.items():
            archive.writestr(f"model/{name}", file)
    headers = HEADERS | {"Content-Disposition": 'attachment; filename="model.zip"'}
    return Response(content.getvalue(), headers=headers, media_type="application/zip")


def refusal_page(refusal: Refusal) -> HTMLResponse:
    """Give a page that says why another cannot be shown."""
    html = (_FOLDER / "refused.html").read_text("utf-8")
    policy = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return HTMLResponse(html.replace("<p></p>", f"<p>{escape(str(refusal))}</p>"), refusal.status, HEADERS | policy)
