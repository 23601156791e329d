"""Driving the review page in the system's Chromium, which is kept off the network."""

import shutil
from contextlib import contextmanager

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def launch():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)


class Reader:
    """A person at the page. Each action waits until the page has saved and drawn."""

    def __init__(self, browser, address, **options):
        self.page = browser.new_page(**{"viewport": {"width": 1440, "height": 860}} | options)
        self.complaints = []
        self.page.on("pageerror", lambda error: self.complaints.append(error.stack))
        self.page.on("dialog", lambda dialog: self.complaints.append(dialog.message))
        self.page.on("console", lambda line: "Policy" in line.text and self.complaints.append(line.text))
        self.page.on("request", lambda sent: sent.url.startswith(address) or self.complaints.append(sent.url))
        self.page.goto(address)
        self.wait()

    def wait(self):
        self.page.wait_for_selector("body[data-busy=false]")

    def text(self, name):
        return self.page.inner_text(f"#{name}")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.wait()

    def click(self, selector, text=None):
        self.page.locator(selector, has_text=text).first.click()
        self.wait()

    def find_point(self, time_s):
        """Where a time lies on the paper."""
        script = """async (time) => {
            const { layout } = (await import("./static/state.js")).state.page;
            const row = layout.listRows().find(({ span }) => span[0] <= time && time < span[1]);
            const paper = document.getElementById("paper").getBoundingClientRect();
            return [paper.left + row.x(time), paper.top + row.top + 20];
        }"""
        return self.page.evaluate(script, time_s)

    def drag(self, from_s, to_s):
        self.page.mouse.move(*self.find_point(from_s))
        self.page.mouse.down()
        self.page.mouse.move(*self.find_point(to_s), steps=2)
        self.page.mouse.up()
        self.wait()

    def find_shown(self):
        """The start and stop of the page."""
        return self.page.evaluate("import('./static/state.js').then(({ state }) => state.page.layout.span)")
