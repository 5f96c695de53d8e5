"""Workshops for the tests: studies, a client for the app, and the real command in a process of its own."""

import contextlib
import subprocess
import sys

import tomli_w
from starlette.testclient import TestClient

import bayes_tail as bt
from bayes_tail.data.datasets import dataset_path
from bayes_tail.workshop.record.minutes import Person
from bayes_tail.workshop.web.app import create_app

ADDRESS = "http://127.0.0.1:8200"
EXPERTS = ["Capital team", "Risk team", "Investment team"]
EQUITY = {
    "data": {"file": str(dataset_path("us_equity_annual")), "column": "total_return", "date": "year"},
    "values": "returns",
    "model": "normal",
    "mean": 0.05,
    "exposure": 100,
    "simulations": 0,
}
TORNADO = {"data": {"file": str(dataset_path("tornado_deaths"))}, "model": "gev", "simulations": 0}
CALIBRATION = [{"question": f"Question {truth}?", "realisation": truth * 1.0} for truth in (31, 47, 58)]


def write_study(folder, risks=None, extra=None, **workshop):
    content = {"draws": 2000, "risks": risks or {"equity": EQUITY}, "workshop": {"experts": EXPERTS} | workshop}
    (folder / "study.toml").write_text(tomli_w.dumps(content | (extra or {})), encoding="utf-8")
    return folder / "study.toml"


def pair(best, bound):
    return {"best-200": best, "bound-200": bound}


def three(low, middle, high):
    return {"low": str(low), "middle": str(middle), "high": str(high)}


def run_exported(folder):
    return bt.run(folder / "study-elicited.toml", engine="fast")


class Client:
    """Calls the app as "facilitator", "projector" or an expert by name."""

    def __init__(self, room, hosts=("127.0.0.1",)):
        self.room, self.http = room, TestClient(create_app(room, ADDRESS, hosts), base_url=ADDRESS)

    def headers(self, who):
        person = Person(who) if who in ("facilitator", "projector") else Person("expert", who)
        return {"authorization": f"Bearer {self.room.minutes.tokens[person]}"}

    def get(self, who, path="state"):
        return self.http.get(f"/api/{path}", headers=self.headers(who))

    def post(self, who, path, **content):
        return self.http.post(f"/api/{path}", json=content, headers=self.headers(who))


@contextlib.contextmanager
def serving(study, *options):
    """The process, and each person's link by the label that the command prints."""
    program = "from bayes_tail.cli.main import main; main()"
    command = [sys.executable, "-c", program, "workshop", str(study), "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, encoding="utf-8") as process:
        try:
            links = {}
            for line in process.stdout:
                label, found, rest = line.strip().rpartition(": http")
                links |= {label.removeprefix("Expert "): f"http{rest}"} if found else {}
                if line.startswith("Press"):
                    break
            assert links, "the workshop did not start"
            yield process, links
        finally:
            process.kill()
