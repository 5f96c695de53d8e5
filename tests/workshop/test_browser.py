"""A whole workshop in Chromium. Set BAYES_TAIL_SCREENSHOTS to a folder to keep a picture of each step."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import bayes_tail as bt
from tests.workshop.rooms import CALIBRATION, EQUITY, serving, write_study

pytestmark = pytest.mark.browser

PHONE, LAPTOP, PROJECTOR = (360, 740), (1000, 760), (1920, 1080)
CAPITAL, RISK, INVESTMENT = (f"{team} team (illustrative)" for team in ("Capital", "Risk", "Investment"))
JARGON = re.compile(r"A10|\bprior\b|copula|Gumbel|posterior", re.I)
FITS = """document.documentElement.scrollHeight <= innerHeight
    && [...document.querySelectorAll(".scroll")].every(x => x.scrollWidth <= x.clientWidth)"""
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
        self._use(self.page.get_by_role("button", name=name).nth(number))

    def turn_to(self, title):
        turner = self.page.get_by_role("navigation").get_by_role("button", name=re.compile(rf"\d\. {title}(, done)?$"))
        self._use(turner)
        expect(turner).to_have_attribute("aria-pressed", "true")

    def unfold(self, text):
        self.page.locator("summary", has_text=text).first.click()

    def _use(self, button):
        button.click()

    def form(self, title):
        return self.page.get_by_role("form", name=title, exact=True)

    def fill(self, title, *typed):
        boxes = self.form(title).get_by_role("textbox")
        for index, text in enumerate(typed):
            boxes.nth(index).fill(text)

    def submit(self, title, *typed):
        self.fill(title, *typed)
        self.form(title).get_by_role("button").first.click()

    def answer(self, title, *typed):
        self.turn_to(title)
        self.submit(title, *typed)
        expect(self.form(title)).to_contain_text("Saved at")

    def look(self, name):
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{name} scrolls sideways"
        assert self.page.evaluate(
            "[...document.querySelectorAll('input, select, textarea')].every(x => x.labels.length)"
        )
        if self.page.locator("html.projector").count():
            assert self.page.evaluate(FITS), f"{name} does not fit the projector"
        if self.page.locator("html.expert").count():
            assert not JARGON.search(self.page.locator("main").text_content())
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

    def _use(self, button):
        self._tab_to(button)
        self.page.keyboard.press("Enter")

    def answer(self, title, *typed):
        self.turn_to(title)
        self._tab_to(self.form(title).get_by_role("textbox").first)
        for text in typed:
            self.page.keyboard.press("ControlOrMeta+a")
            self.page.keyboard.insert_text(text)
            self.page.keyboard.press("Tab")
        self._tab_to(self.form(title).get_by_role("button", name="Save"))
        self.page.keyboard.press("Enter")
        expect(self.form(title)).to_contain_text("Saved at")


def calibrate(lead, wall, experts):
    lead.press("Start the calibration")
    for screen, width in zip(experts, (3, 1.5, 2), strict=True):
        for number, guess in enumerate((120, 170, 6000), start=1):
            screen.answer(f"Calibration question {number}", *(f"{guess * x:.0f}" for x in (1 / width, width, 1)))
    lead.sees("3 of 3 have answered")
    lead.turn_to("Calibration question 2")
    wall.sees("How large was the largest of those claims?")
    wall.look("projector-calibration")
    experts[1].look("phone-calibration")


def blind_round(lead, wall, laptop, phone, keyboard):
    lead.press("Start the blind round")
    phone.fill("equity", "50")
    phone.sees("Do you mean a fall of 50%?")
    phone.fill("equity", "-30", "-0,6")
    phone.sees("A fall of 60%")
    phone.sees("is milder than the best estimate")
    phone.look("phone-query")
    laptop.fill("equity", "-65%", "-40")
    laptop.sees("-20.5%")
    laptop.look("laptop-typing")
    phone.answer("equity", "-80", "-0,6", "Japan after 1989 was worse than anything in US history.")
    keyboard.answer("equity", "-50", "-35", "Central banks now act sooner.")
    expect(laptop.page.get_by_role("textbox").first).to_have_value("-65%")  # others' answers disturb nobody's typing
    laptop.answer("equity", "-65%", "-40", "A little worse than 2008.")
    for screen, typed in (
        (laptop, ("30", "70", "50")),
        (phone, ("0,4", "0,8", "0,6")),
        (keyboard, ("1 in 5", "55", "35%")),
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
    phone.fill("equity", "-75", "-50")
    phone.press("Save answer")
    phone.sees("Give your reason")
    phone.answer("equity", "-75", "-50", "Japan's fall took years, not one year.")
    phone.sees("This answer")
    lead.press("Reveal the answers")
    wall.sees("was -60%")
    wall.sees("Equal pool: the capital")
    phone.unfold("Capital on each view")
    phone.sees("No expert: the data alone")
    phone.look("phone-revision")
    wall.look("projector-revision")


def decide(lead, laptop, phone, keyboard):
    lead.press("Move to the decision")
    form = lead.form("Decision on equity")
    form.get_by_label("Weights", exact=True).select_option("global")
    expect(form.get_by_label(f"Weight of {RISK}")).to_be_hidden()
    form.get_by_label("Reason").fill("Agreed beforehand: weights from calibration.")
    lead.press("Record the decision")
    lead.sees("Recorded.")
    lead.turn_to("equity and spread")
    form = lead.form("Decision on equity and spread")
    form.get_by_label("Method").select_option("agreed")
    lead.fill("Decision on equity and spread", "30", "75", "50", "The room settled on it.")
    lead.press("Record the decision")
    for screen in (laptop, phone, keyboard):
        screen.sees("The room settled on it.")
    lead.turn_to("equity")
    for screen in (laptop, phone, keyboard):
        screen.sees("Agreed beforehand")
    laptop.press("Accept")
    keyboard.press("Accept")
    lead.sees(f"Accepted by: {CAPITAL}, {INVESTMENT}")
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
        lead.sees("Think of the total return")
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


UNDERWRITING, SECURITY, CLAIMS = (f"{role} (illustrative)" for role in ("Underwriting", "Security", "Claims"))


def welcome(lead, wall, phone):
    wall.sees("There is almost no history")
    phone.submit("About you", "Ten years of writing cyber cover.", "More capital would raise my prices.")
    phone.submit("Practice question", "100", "300", "200")
    phone.sees("346 km, which is outside your limits")
    lead.sees("Ten years of writing cyber cover.")
    for name, screen in (("facilitator", lead), ("projector", wall), ("phone", phone)):
        screen.look(f"cyber-{name}-welcome")


def answer_on_ransomware(link, phone):
    phone.fill("Ransomware", "1 in 2", "1 in 5", "$5m", "2500000")
    phone.sees("This answer is in GBP, but you typed $")
    phone.sees("Do you mean GBP 2.5 trillion?")
    phone.look("cyber-phone-query")
    phone.fill("Ransomware", "1 in 2", "1 in 5", "5m", "2.5m", "40", "15", "Two near misses last year.")
    phone.page.reload()
    phone.sees("GBP 2.5 million")
    phone.sees("Not saved yet")
    phone.sees("You expect an event about once in 5 years")
    phone.press("Save answer")
    phone.sees("Saved at")
    phone.look("cyber-phone-blind")

    tab = phone.page.context.new_page()
    tab.goto(link)
    tab.get_by_role("textbox").nth(5).fill("16")
    tab.get_by_role("button", name="Save answer").click()
    expect(tab.get_by_text("Saved at")).to_be_visible()
    tab.close()
    expect(phone.page.get_by_role("textbox").nth(5)).to_have_value("16")


def type_for(lead, expert, *typed):
    lead.form("Answer for an expert").get_by_label("Expert").select_option(expert)
    lead.submit("Answer for an expert", *typed)
    lead.sees(f"Saved for {expert}")


def test_a_cyber_workshop_on_a_phone_and_a_projector_through_to_the_report(browser, tmp_path):
    with serving(bt.init("cyber-workshop", tmp_path)) as (_, links):
        lead, wall = Screen(browser, links["Facilitator"], LAPTOP), Screen(browser, links["Projector"], PROJECTOR)
        phone, other = Screen(browser, links[UNDERWRITING], PHONE), Screen(browser, links[SECURITY], PHONE)
        welcome(lead, wall, phone)
        lead.press("Start the calibration")
        phone.answer("Calibration question 1", "5m", "100m", "30m")
        phone.look("cyber-phone-calibration")
        lead.unfold("Calibration question 2")
        lead.submit("Park Calibration question 2", "It was in the news this morning.")
        lead.sees("(parked)")

        lead.press("Start the blind round")
        answer_on_ransomware(links[UNDERWRITING], phone)
        other.answer("Ransomware", "1", "0.5", "15", "6", "200", "60", "Our suppliers can reach every system.")
        lead.unfold("Type an answer for an expert")
        type_for(lead, CLAIMS, "0.3", "0.1", "3", "1.5", "20", "8", "Most attacks that we pay for are small.")
        wall.sees("3 of 3 have answered")
        wall.look("cyber-projector-blind")
        lead.look("cyber-facilitator-blind")
        lead.turn_to("Cloud outage")
        for screen in (wall, phone):
            screen.sees("We insure 400 firms")
        phone.answer("Cloud outage", "10", "4", "90", "30")
        phone.look("cyber-phone-outage")
        other.fill("Cloud outage", "12", "5", "100", "45")

        lead.press("Reveal the answers")
        lead.sees(f"{SECURITY} drives the equal pool")
        lead.submit("Discussion", "Supplier access was closed in March, which Security had not counted.")
        lead.press("Reveal the capital")
        for name, screen in (("facilitator", lead), ("projector", wall), ("phone", phone)):
            screen.sees("Equal pool: the capital")
            screen.sees("Supplier access was closed")
            screen.look(f"cyber-{name}-reveal")

        lead.press("Open a round of revision")
        other.is_at("Revision")
        other.answer("Ransomware", "0.6", "0.3", "8", "4", "70", "25", "I had not counted the March change.")
        wall.sees("1 of 3 have answered")
        expect(wall.page.locator("main")).not_to_contain_text("the March change")
        other.press("Next question")
        other.sees("GBP 45 million")  # the draft from two stages ago
        other.answer("Cloud outage", "12", "5", "100", "45", "I ran out of time before.")
        lead.press("Reveal the answers")
        wall.sees("the March change")

        lead.press("Move to the decision")
        for title in ("Cloud outage", "Ransomware"):
            lead.turn_to(title)
            lead.submit(f"Decision on {title}", f"No reason to prefer one view of {title}.")
            phone.sees(f"one view of {title}")
            phone.press("Accept")
            phone.sees("Your acceptance is recorded")
        for name, screen in (("facilitator", lead), ("projector", wall), ("phone", phone)):
            screen.sees("As decided: the capital")
            screen.look(f"cyber-{name}-decision")
        lead.press("Close the workshop")
        phone.sees("The workshop is closed")
        assert [fault for screen in (lead, wall, phone, other) for fault in screen.faults] == []
        for context in browser.contexts:
            context.close()

    results = bt.run(tmp_path / "study-elicited.toml", tmp_path / "out", engine="fast", workers=1)
    assert "record-mismatch" not in [warning["code"] for warning in results["warnings"]]
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for words in ("raise my prices", "Supplier access was closed", "We insure 400 firms", "entered by the facilitator"):
        assert words in report
    assert "Placeholder" not in json.dumps(results["risks"])


def test_the_facilitator_makes_every_change_from_the_page(browser, tmp_path):
    study = write_study(
        tmp_path, {"equity": EQUITY, "property": EQUITY}, calibration=CALIBRATION[:1], questions=[{"risk": "equity"}]
    )
    with bt.Workshop(study) as workshop:
        lead = Screen(browser, workshop.serve(port=0), LAPTOP)
        phone = Screen(browser, lead.page.get_by_label("Risk team", exact=True).input_value(), PHONE)
        lead.sees("Nobody is asked about property")
        lead.unfold("Calibration question 1")
        lead.submit("Correct Calibration question 1", "32", "A slip.")
        lead.sees("In the record.")
        lead.unfold("Risk team")
        lead.submit("Rename Risk team", "Market team")
        phone.sees("Market team")
        workshop.move_to("blind")
        phone.fill("equity", "-65", "-40")
        lead.unfold("equity")
        lead.submit("Reword equity", "Shares")
        phone.submit("Shares")  # the draft outlives the rewording
        phone.sees("Saved at")
        workshop.move_to("reveal")
        lead.is_at("Reveal")
        lead.unfold("Add a question")
        lead.form("Add a question").get_by_label("Risk", exact=True).select_option("property")
        lead.submit("Add a question", "", "Offices", "How far could offices fall?")
        lead.turn_to("Offices")
        phone.sees("How far could offices fall?")
        phone.answer("Offices", "-50", "-30", "Empty floors.")
        lead.look("facilitator-added")
        expect(lead.page.locator("main")).not_to_contain_text("Empty floors")
        lead.press("Reveal the new answers")
        lead.sees("Empty floors.")
        lead.unfold("Shares")
        lead.press("Reopen")
        phone.answer("Shares", "-70", "-45", "New facts.")
        phone.look("phone-reopened")
        assert lead.faults + phone.faults == []
        for context in browser.contexts:
            context.close()
