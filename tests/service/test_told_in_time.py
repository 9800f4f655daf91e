"""What the operator and the participant must be able to read before they act."""

from playwright.sync_api import expect

from rtbci.signal.events import FlashingAllowed
from rtbci.web import http
from tests.service.test_opener import COURSE
from tests.service.test_operator import console  # noqa: F401
from tools.console import book

IS_WHOLE = """() => {
    const line = document.getElementById("typed"), text = new Range();
    text.selectNodeContents(line);
    const [box, words] = [line.getBoundingClientRect(), text.getBoundingClientRect()];
    return words.top >= box.top - 2 && words.bottom <= box.bottom + 2;
}"""


def test_a_threshold_that_cannot_be_kept_is_told_until_start(rig, console):  # noqa: F811
    rig.send()
    page = console(COURSE | {"feedback.threshold": "last"})
    book(page, "P01", "own", rig.name)
    expect(page.locator("#headline")).to_have_text("The threshold of the last visit cannot be kept, so it adapts.")
    expect(page.locator("#advice")).to_have_text("This participant has no earlier visit.")
    page.click("#start")
    expect(page.locator("#headline")).to_contain_text("Going well")


def test_a_long_question_is_shown_whole_and_a_double_click_asks_once(rig, open_page):
    rig.send()
    rig.serve(preset="yes-no", overrides={"connectivity.enabled": False}).until(lambda status: status.protocol)
    run, question = rig.service.run, "Would you like us to " + "open the window and close the door, " * 6 + "today?"
    asked, mark = [], run.mark
    run.mark = lambda text, *rest, **options: (asked.append(text), mark(text, *rest, **options))
    listener = http.bind(0)
    with http.serving(rig.service, listener):
        port = listener.getsockname()[1]
        operator, participant = open_page(port), open_page(port, "participant")
        run.pipeline.send(FlashingAllowed())
        run.mark("rtbci:start")
        rig.until(lambda status: status.protocol.phase == "running")
        expect(operator.locator("#pause")).to_be_enabled()
        operator.click("#tab-run")
        operator.fill("#question", question)
        operator.dblclick("#ask")
        expect(participant.locator("#typed")).to_contain_text(question)
        assert participant.evaluate(IS_WHOLE)
        assert [text for text in asked if text.startswith("rtbci:ask")] == [f"rtbci:ask={question}"]
