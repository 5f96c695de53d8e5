"""Thirty experts answering at once, against the real command on loopback.

Each expert changes their answer every half second, polls as the page does, and saves at the end. The peer is a bare
FastAPI route under the same load, which shows what this machine's web stack costs with no work behind it. The server
is then killed, and every acknowledged answer must be in its store.
"""

from __future__ import annotations

import contextlib
import http.client
import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bayes_tail.data.datasets import dataset_path
from bayes_tail.workshop.room import Room

EXPERTS, EDITS, PAUSE, TARGET = 30, 16, 0.5, 0.2
NAMES = [f"Simulated expert {number}" for number in range(1, EXPERTS + 1)]
AS_THE_PAGE = {"tables": False}  # it asks for the picture and the sentences alone
Typing = Callable[[np.random.Generator], dict[str, str]]

BARE = """
import fastapi, uvicorn
from bayes_tail.workshop.web.server import listen
app, listener = fastapi.FastAPI(), listen("127.0.0.1", 0)
app.api_route("/api/{name}", methods=["GET", "POST"])(lambda name: {"feedback": [1]})
print(f"Facilitator: http://127.0.0.1:{listener.getsockname()[1]}/#\\nPress Ctrl+C", flush=True)
uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
"""


def one_level(rng: np.random.Generator) -> dict[str, str]:
    return {"best-200": f"{rng.uniform(-50, -30):.2f}", "bound-200": f"{rng.uniform(-80, -55):.2f}%"}


def three_levels(rng: np.random.Generator) -> dict[str, str]:
    size, doubt = rng.uniform(8, 12), rng.uniform(1.4, 1.8)
    bests = {f"best-{period}": f"{size * period**0.6:.2f}" for period in (10, 50, 200)}
    return bests | {f"bound-{period}": f"{doubt * size * period**0.7:.2f}" for period in (10, 50, 200)}


def events(rng: np.random.Generator) -> dict[str, str]:
    bests = {"frequency": rng.uniform(0.1, 0.5), "typical": rng.uniform(1, 4), "bad": rng.uniform(10, 30)}
    ends = {"best": 1, "bound": 2.5}
    return {f"{end}-{name}": f"{times * best:.2f}" for name, best in bests.items() for end, times in ends.items()}


EQUITY = {"file": str(dataset_path("us_equity_annual")), "column": "total_return"}
CASES: dict[str, tuple[dict[str, Any], Typing]] = {
    "normal, best and bound": ({"data": EQUITY, "values": "returns", "model": "normal", "mean": 0.05}, one_level),
    "GEV, three return periods": ({"data": str(dataset_path("tornado_deaths")), "model": "gev"}, three_levels),
    "scenario, annual losses": ({"model": "scenarios"}, three_levels),
    "scenario, events": ({"model": "scenarios"}, events),
}


class Browser:
    def __init__(self, link: str) -> None:
        address, token = link.removeprefix("http://").split("/#")
        self.connection = http.client.HTTPConnection(address, timeout=120)
        self.headers = {"authorization": f"Bearer {token}", "content-type": "application/json"}

    def call(self, path: str, content: Any = None) -> tuple[Any, float]:
        started = time.perf_counter()
        body = None if content is None else json.dumps(content).encode()
        self.connection.request("POST" if body else "GET", f"/api/{path}", body, self.headers)
        response = self.connection.getresponse()
        reply = response.read()
        assert response.status < 300, reply
        return json.loads(reply or "null"), time.perf_counter() - started


@contextlib.contextmanager
def started(program: str, *arguments: str) -> Iterator[dict[str, str]]:
    with subprocess.Popen([sys.executable, "-c", program, *arguments], stdout=subprocess.PIPE, text=True) as server:
        try:
            lines = iter(server.stdout.readline, "") if server.stdout else iter(())
            said = []
            while not (line := next(lines)).startswith("Press"):
                said.append(line.strip().removeprefix("Expert "))
            yield dict(line.split(": ") for line in said if ": http" in line)
        finally:
            server.kill()


def load(links: dict[str, str], typing: Typing) -> tuple[dict[str, list[float]], list[dict[str, str]]]:
    """The seconds that each request took, by kind, and what each expert saved."""
    lead, together = Browser(links["Facilitator"]), threading.Barrier(EXPERTS)
    lead.call("stage", {"name": "blind"})
    drafts = [{"question": "q1", "typed": typing(np.random.default_rng(99 + n))} for n in range(21)]
    alone = [lead.call("preview", draft | AS_THE_PAGE)[1] for draft in drafts]
    seconds: dict[str, list[float]] = {"one expert typing": alone[1:], "30 typing": [], "30 saving in one instant": []}

    def expert(number: int) -> dict[str, str]:
        rng, browser = np.random.default_rng(number), Browser(links.get(NAMES[number], links["Facilitator"]))
        version = browser.call("state")[0].get("version")
        together.wait()
        due = time.perf_counter() + rng.uniform(0, PAUSE)
        for edit in range(EDITS):
            time.sleep(max(0.0, due + edit * PAUSE - time.perf_counter()))
            typed = typing(rng)
            draft = {"question": "q1", "typed": typed}
            implied, taken = browser.call("preview", draft | AS_THE_PAGE)
            assert implied["feedback"], implied
            seconds["30 typing"].append(taken)
            if edit % 2:
                browser.call(f"state?since={version}")
        together.wait()
        seconds["30 saving in one instant"].append(browser.call("answer", draft)[1])
        return typed

    with ThreadPoolExecutor(EXPERTS) as pool:
        return seconds, list(pool.map(expert, range(EXPERTS)))


def main() -> None:
    with started(BARE) as links:
        bare = load(links, one_level)[0]
    print(f"{'':54}{'median':>9}{'95%':>9}{'bare 95%':>10}{'ratio':>7}{'within 200 ms':>15}")
    for case, (risk, typing) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            study = Path(folder) / "study.toml"
            question = {"risk": "risk", "scenario": "Attack"} if typing is events else {"risk": "risk"}
            workshop = {"experts": NAMES, "questions": [question]}
            study.write_text(tomli_w.dumps({"risks": {"risk": risk}, "workshop": workshop}), encoding="utf-8")
            with started(
                "from bayes_tail.cli.main import main; main()", "workshop", str(study), "--port", "0"
            ) as links:
                seconds, saved = load(links, typing)
            with Room.open(study) as room:
                assert [answer.body["typed"] for answer in room.minutes.latest("q1").values()] == saved
        for kind, taken in seconds.items():
            median, high, peer = 1000 * np.array([*np.quantile(taken, [0.5, 0.95]), np.quantile(bare[kind], 0.95)])
            within = np.mean(np.array(taken) < TARGET)
            print(f"{case:28}{kind:26}{median:6.0f} ms{high:6.0f} ms{peer:7.0f} ms{high / peer:7.1f}{within:15.0%}")
    print(f"All {EXPERTS} acknowledged answers survived the kill, in every case.")


if __name__ == "__main__":
    main()
