"""A whole workshop in Chromium. Set BAYES_TAIL_SCREENSHOTS to a folder to keep a picture of each step."""

import json
import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import bayes_tail as bt
from tests.workshop.rooms import serving

pytestmark = pytest.mark.browser

PHONE, LAPTOP, PROJECTOR = (360, 740), (1000, 760), (1280, 720)
CAPITAL, RISK, INVESTMENT = (f"{team} team (illustrative)" for team in ("Capital", "Risk", "Investment"))
MARKUP = '<img src=x onerror="document.title=1"> & <b>bold</b>'


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None and "CI" not in os.environ:
        pytest.skip("Chromium is not installed")
    assert program, "CI must install Chromium"
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program)
        yield launched
        launched.close()


class Screen:
    """One person's browser, which notes every script error and every request that leaves the workshop."""

    def __init__(self, browser, link, size):
        self.page = page = browser.new_context(
            viewport={"width": size[0], "height": size[1]}, locale="en-GB"
        ).new_page()
        self.faults, own = [], link.split("#")[0]
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: self.faults.append(error))
        page.on("console", lambda said: "Content Security" in said.text and self.faults.append(said.text))
        page.on("request", lambda sent: own not in sent.url and self.faults.append(sent.url))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(link)

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def is_at(self, stage):
        expect(self.page.locator("[aria-current]")).to_have_text(stage)

    def press(self, name, number=0):
        self.page.get_by_role("button", name=name).nth(number).click()

    def form(self, title):
        return self.page.get_by_role("form", name=title, exact=True)

    def fill(self, title, *typed):
        boxes = self.form(title).get_by_role("textbox")
        for index, text in enumerate(typed):
            boxes.nth(index).fill(text)

    def answer(self, title, *typed):
        self.fill(title, *typed)
        self.form(title).get_by_role("button").click()
        expect(self.form(title)).to_contain_text("Saved at")

    def look(self, name):
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{name} scrolls sideways"
        assert self.page.evaluate(
            "[...document.querySelectorAll('input, select, textarea')].every(x => x.labels.length)"
        )
        if folder := os.environ.get("BAYES_TAIL_SCREENSHOTS"):
            self.page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)


class KeyboardScreen(Screen):
    """Uses Tab, typing and Enter, and nothing else."""

    def _tab_to(self, target):
        expect(target).to_be_visible()
        for _ in range(40):
            if target.evaluate("node => node === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError("the keyboard cannot reach it")

    def press(self, name, number=0):
        self._tab_to(self.page.get_by_role("button", name=name).nth(number))
        self.page.keyboard.press("Enter")

    def answer(self, title, *typed):
        self._tab_to(self.form(title).get_by_role("textbox").first)
        for text in typed:
            self.page.keyboard.press("ControlOrMeta+a")
            self.page.keyboard.insert_text(text)
            self.page.keyboard.press("Tab")
        self._tab_to(self.form(title).get_by_role("button"))
        self.page.keyboard.press("Enter")
        expect(self.form(title)).to_contain_text("Saved at")


def calibrate(lead, wall, experts):
    lead.press("Start the calibration")
    for screen, width in zip(experts, (3, 1.5, 2), strict=True):
        for number, guess in enumerate((120, 170, 6000), start=1):
            screen.answer(f"Calibration question {number}", *(f"{guess * x:.0f}" for x in (1 / width, 1, width)))
    lead.sees("3 of 3 have answered")
    wall.sees("How large was the largest of those claims?")
    wall.look("projector-calibration")
    experts[1].look("phone-calibration")


def blind_round(lead, wall, laptop, phone, keyboard):
    lead.press("Start the blind round")
    phone.fill("equity", "50")
    phone.sees("Do you mean a fall of 50%?")
    phone.fill("equity", "-0,6", "-30")
    phone.sees("Read as -60%: a fall of 60%.")
    phone.sees("is milder than the best estimate")
    phone.look("phone-query")
    laptop.fill("equity", "-40", "-65%")
    expect(laptop.page.get_by_role("row", name="1-in-10 ").first).to_contain_text("-20.5%")
    laptop.sees("hidden")
    phone.answer("equity", "-0,6", "-80", "Japan after 1989 was worse than anything in US history.")
    keyboard.answer("equity", "-35", "-50", "Central banks now act sooner.")
    expect(laptop.page.get_by_role("textbox").first).to_have_value("-40")  # others' answers disturb nobody's typing
    laptop.answer("equity", "-40", "-65%", "A little worse than 2008.")
    for screen, typed in (
        (laptop, ("30", "50", "70")),
        (phone, ("0,4", "0,6", "0,8")),
        (keyboard, ("1 in 5", "35%", "55")),
    ):
        screen.answer("equity and spread", *typed)
    lead.sees("3 of 3 have answered")
    wall.sees("3 of 3 have answered")
    for screen in (lead, wall, laptop):
        expect(screen.page.locator("main")).not_to_contain_text("Japan")
    laptop.page.get_by_text("Your calibration score").click()
    laptop.sees("263.25")
    for name, screen in (("facilitator", lead), ("projector", wall), ("laptop", laptop), ("phone", phone)):
        screen.look(f"{name}-blind")


def revise(lead, wall, phone):
    for action in ("Reveal the answers", "Reveal the data", "Reveal the capital", "Open a round of revision"):
        lead.press(action)
        expect(lead.page.get_by_role("button", name=action)).to_have_count(0)
    phone.is_at("Revision")
    phone.fill("equity", "-50", "-75")
    phone.press("Save answer")
    phone.sees("Give your reason")
    phone.answer("equity", "-50", "-75", "Japan's fall took years, not one year.")
    phone.sees("This answer")
    lead.press("Reveal the answers")
    wall.sees("was -60%")
    wall.sees("No expert: the data alone")
    phone.look("phone-revision")
    wall.look("projector-revision")


def decide(lead, laptop, phone, keyboard):
    lead.press("Move to the decision")
    form = lead.form("Decision on equity")
    form.get_by_label("Weights", exact=True).select_option("global")
    expect(form.get_by_label(f"Weight of {RISK}")).to_be_hidden()
    form.get_by_label("Reason").fill("Agreed beforehand: weights from calibration.")
    lead.press("Record the decision")
    form = lead.form("Decision on equity and spread")
    form.get_by_label("Method").select_option("agreed")
    lead.fill("Decision on equity and spread", "30", "50", "75", "The room settled on it.")
    lead.press("Record the decision", 1)
    laptop.press("Accept")
    keyboard.press("Accept")
    lead.sees(f"{INVESTMENT} accepts")
    lead.look("facilitator-decision")
    phone.page.get_by_label("Your reason").first.fill(MARKUP)
    phone.press("Dissent")
    for screen in (lead, laptop):
        screen.sees(MARKUP)
        expect(screen.page.locator("img")).to_have_count(0)
    phone.look("phone-decision")


def test_a_whole_workshop_on_a_laptop_a_phone_and_by_keyboard(browser, tmp_path):
    study = bt.init("workshop", tmp_path)
    with serving(study) as (process, links):
        lead, wall = Screen(browser, links["Facilitator"], LAPTOP), Screen(browser, links["Projector"], PROJECTOR)
        laptop, phone = Screen(browser, links[CAPITAL], LAPTOP), Screen(browser, links[RISK], PHONE)
        keyboard = KeyboardScreen(browser, links[INVESTMENT], LAPTOP)
        lead.press("QR code")
        expect(lead.page.get_by_role("img", name=f"QR code for {CAPITAL}")).to_be_visible()
        lead.look("facilitator-code")
        lead.press("Done")
        lead.sees("How bad could next year's outcome be?")
        lead.look("facilitator-welcome")
        calibrate(lead, wall, (laptop, phone, keyboard))
        blind_round(lead, wall, laptop, phone, keyboard)
        revise(lead, wall, phone)
        decide(lead, laptop, phone, keyboard)
        lead.press("Close the workshop")
        with lead.page.expect_download() as download:
            lead.page.get_by_role("button", name="Download the record", exact=True).click()
        record = json.loads(Path(download.value.path()).read_text(encoding="utf-8"))
        phone.sees("The workshop is closed")
        lead.look("facilitator-closed")
        process.kill()
        phone.sees("The workshop cannot be reached")
        assert [fault for screen in (lead, wall, laptop, phone, keyboard) for fault in screen.faults] == []
        for context in browser.contexts:
            context.close()

    exported = tmp_path / "study-elicited.toml"
    quicker = exported.read_text().replace("\nexposure =", "\nsimulations = 0\nexposure =")
    exported.write_text(f"draws = 2000\n{quicker}\n[total]\nscenarios = 10_000\n")
    results = bt.run(exported, tmp_path / "out", engine="fast")
    assert results["workshop"] == record
    assert results["risks"]["equity"]["experts"][RISK]["prior"]["alpha"] == pytest.approx(2.5484, rel=1e-4)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert results["dependence"]["influence"]["Agreed answer"]["worth"]["observations"] > 1
    assert "Worth is the number of paired observations" in report
    assert "Central banks now act sooner." in report
    assert "&lt;img src=x" in report and "<img src=x" not in report
