"""What every request must pass, and what every response carries."""

from __future__ import annotations

from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "cache-control": "no-store",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
}


class Guard:
    """Refuses requests that another site made, and those sent to a name that is not the workshop's.

    There are no cookies, so another site cannot act for a visitor in any case. `hosts` is None where the workshop
    listens to the network, under names that it cannot know.
    """

    def __init__(self, app: ASGIApp, address: str, hosts: Collection[str] | None) -> None:
        self.app, self.address, self.hosts = app, address, hosts

    def _objection(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        try:
            name = urlsplit(f"//{host}").hostname
        except ValueError:
            name = None
        if self.hosts is not None and name not in self.hosts:
            return "The workshop does not answer to that address. Use the link as it was given."
        own_origin = headers.get("origin") in (None, f"http://{host}", f"https://{host}", self.address)
        own_site = headers.get("sec-fetch-site") in (None, "same-origin", "none")
        if scope["path"].startswith("/api/") and not (own_origin and own_site):
            return "Requests from other sites are refused."
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        objection = self._objection(scope) if scope["type"] == "http" else None
        await (JSONResponse({"error": objection}, 403) if objection else self.app)(scope, receive, with_headers)
