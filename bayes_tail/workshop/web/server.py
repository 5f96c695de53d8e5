"""Listening for the room."""

from __future__ import annotations

import ipaddress
import os
import socket
import ssl
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from bayes_tail.core.errors import InputError
from bayes_tail.workshop.questions.risk_question import RiskQuestion
from bayes_tail.workshop.room import Room

if TYPE_CHECKING:
    import uvicorn

_OWN_NAMES = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class Certificate:
    """The PEM files that HTTPS needs."""

    chain: Path
    key: Path

    @classmethod
    def of(cls, chain: str | os.PathLike[str] | None, key: str | os.PathLike[str] | None) -> Certificate | None:
        if chain is None and key is None:
            return None
        if chain is None or key is None:
            raise InputError("HTTPS needs both a certificate and its key. Give both, or neither.")
        try:
            # With a blank password, a locked key is refused, and nobody is left waiting at a prompt.
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(chain, key, password="")
        except ssl.SSLError:
            raise InputError(
                f"{chain} and {key} are not a certificate and its key. Give two PEM files that belong together, "
                "the key without a password."
            ) from None
        except OSError as error:
            raise InputError(f"cannot read {chain} or {key}: {error.strerror}. Check both names.") from None
        return cls(Path(chain), Path(key))


@dataclass(frozen=True)
class Address:
    links: str  # what every link starts with
    hosts: frozenset[str] | None  # the names to answer to; None for any
    is_private: bool  # only this machine can connect
    certificate: Certificate | None = None

    @classmethod
    def of(cls, host: str, port: int, url: str | None = None, certificate: Certificate | None = None) -> Address:
        """`host` is the numerical address that is listened on, and `url` the one that experts use, if it differs."""
        listened = ipaddress.ip_address(host)
        name = socket.gethostname() if listened.is_unspecified else f"[{host}]" if listened.version == 6 else host
        scheme = "https" if certificate else "http"
        try:
            parts = urlsplit((url or f"{scheme}://{name}:{port}").rstrip("/").lower())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not any(parts[2:])
        except ValueError:
            usable = False
        if not usable:
            raise InputError(f"--url: '{url}' is not the address of a site. Give one such as http://10.0.0.5:{port}.")
        if certificate and parts.scheme != "https":
            raise InputError(f"--url: with a certificate, '{url}' must start with https://. Correct it.")
        hosts = frozenset([*_OWN_NAMES, host, str(parts.hostname)]) if listened.is_loopback else None
        return cls(parts.geturl(), hosts, listened.is_loopback, certificate)


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise InputError(f"cannot listen on {host}, port {port}: {cause}. Choose another --port or --host.") from None
    # Accepted connections inherit this. Without it, each small reply waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def require_extra() -> None:
    try:
        import fastapi  # noqa: F401
        import segno  # noqa: F401
        import uvicorn  # noqa: F401
    except ImportError as error:
        raise InputError(
            f'the workshop needs {error.name}. Install it with pip install "bayes-tail[workshop]".'
        ) from None


def web_server(room: Room, address: Address) -> uvicorn.Server:
    import uvicorn

    from bayes_tail.workshop.web.app import create_app

    if any(isinstance(question, RiskQuestion) and question.parameters for question in room.agenda.judgements):
        import scipy.optimize  # noqa: F401 - now, and not while the first expert waits

    config = uvicorn.Config(
        create_app(room, address.links, address.hosts),
        log_config=None,  # which would change the logging of a notebook
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        proxy_headers=False,
        limit_concurrency=2000,
        timeout_graceful_shutdown=3,
        ssl_certfile=address.certificate.chain if address.certificate else None,
        ssl_keyfile=address.certificate.key if address.certificate else None,
    )
    return uvicorn.Server(config)


class Background:
    """Serves a room from a thread of its own, so that a notebook stays free."""

    def __init__(self, room: Room, host: str, port: int, url: str | None, certificate: Certificate | None) -> None:
        require_extra()
        listener = listen(host, port)
        try:
            host, port = listener.getsockname()[:2]
            self.address = Address.of(host, port, url, certificate)
            self._server = web_server(room, self.address)
        except BaseException:
            listener.close()
            raise
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        while self._thread.is_alive() and not self._server.started:
            self._thread.join(0.01)

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join()
