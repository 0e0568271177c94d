"""Use a page in Chromium as a person would: by its text, its roles and its pixels."""

import io
import re
from contextlib import contextmanager

import numpy as np
from PIL import Image

from dask_dirembed.commands.report.options import View
from dask_dirembed.commands.report.write import write_report
from dask_dirembed.options import Compute
from dask_dirembed.runtime.progress import Progress


def write_page(result, path, **view):
    write_report(result.path, path, View(**view), Compute(), Progress())
    return path


@contextmanager
def opened(browser, path, address="", width=1280):
    """Open a page, and check afterwards that it neither complained nor asked for anything."""
    problems, requests = [], []
    page = browser.new_page(viewport={"width": width, "height": 844})
    page.set_default_timeout(60_000)
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("dialog", lambda dialog: (problems.append("a dialog"), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url.partition("#")[0]))
    page.goto(path.as_uri() + address)
    try:
        yield Reader(page)
    finally:
        page.close()
    assert not problems
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


class Reader:
    """Each method first waits until the page has finished what it was asked to do."""

    def __init__(self, page):
        self._page = page

    @property
    def page(self):
        self._page.wait_for_selector("main[aria-busy=false]")
        return self._page

    def text(self, selector):
        return self.page.inner_text(selector)

    def choose(self, menu, label):
        self.page.get_by_role("combobox", name=menu).select_option(label=label)

    def press(self, button):
        self.page.get_by_role("button", name=button, exact=True).click()

    def type(self, text):
        self.page.get_by_label("Find a node").fill(text)

    def find(self, text):
        self.type(text)
        self.page.keyboard.press("Enter")

    def matches(self):
        return self.page.get_by_role("listbox").get_by_role("option").all_inner_texts()

    def rows(self, selector):
        lines = self.page.locator(f"{selector} tr:has(td)").all()
        return [line.locator("td").all_text_contents() for line in lines]

    def card(self):
        """Return the chosen node's title and its values."""
        return self.text("#node h2"), dict(self.rows("#values"))

    def labels(self):
        return self.page.locator("#plot .annotation-text").all_text_contents()

    def ticks(self):
        return self.page.locator("#plot .xtick, #plot .ytick").all_text_contents()

    def dots(self):
        """Return each dot's centre on the screen, its width, and its red, green and blue."""
        found = self.page.locator(
            "#plot .scatterlayer .trace:not(:has(.js-line)) .point"
        ).evaluate_all(
            """dots => dots.map(dot => {
                const box = dot.getBoundingClientRect();
                const colour = getComputedStyle(dot).fill.match(/\\d+/g).slice(0, 3).map(Number);
                return [box.x + box.width / 2, box.y + box.height / 2, box.width, ...colour];
            })"""
        )
        return np.array(found)

    def arrows(self):
        """Return the pixels of each arrow's tail and head."""
        paths = self.page.locator("#plot .js-line").evaluate_all(
            "x => x.map(y => y.getAttribute('d'))"
        )
        return np.array([re.findall(r"-?[\d.]+", path) for path in paths], float)

    def centre(self, selector):
        box = self.page.locator(selector).bounding_box()
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    def ring(self):
        """Return where the chosen node is on the screen, or None if it cannot be seen."""
        if not self.page.locator(".ring.chosen").count():
            return None
        centre = self.centre(".ring.chosen")
        return centre if 0 < centre[1] < self.page.viewport_size["height"] else None

    def drag(self, start, end):
        mouse = self.page.mouse
        mouse.move(*start)
        mouse.down()
        mouse.move(*end, steps=3)
        mouse.up()

    def saved_picture(self):
        with self.page.expect_download() as download:
            self.press("Save the picture")
        return np.array(Image.open(io.BytesIO(download.value.path().read_bytes())).convert("RGB"))


def number(text):
    return float(text.replace(",", ""))
