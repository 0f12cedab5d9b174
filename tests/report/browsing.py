"""A report in a real browser: on a phone, on a wide screen and in print. It needs the extra `browser`, and Chromium."""

import contextlib
import os
import re
import shutil

import pytest

SCREEN_HEIGHT, PAPER_WIDTH = 800, 680  # pixels: a laptop's window, and A4 within the page's margins
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
TOO_WIDE = """() => [...document.querySelectorAll("html, body *")]
    .filter(part => part.getBoundingClientRect().right > innerWidth + 1
        || (part.clientWidth && part.scrollWidth > part.clientWidth + 1))
    .map(part => part.outerHTML.slice(0, 120))"""
# Tiny words at the first and last corner of all that must stay whole. They take no room, so the pages break as before.
MARK_CORNERS = """() => {
    const wholes = [...document.querySelectorAll("figure, table.short, tbody tr")];
    const mark = (holder, text, corner) => {
        holder.style.position = "relative";
        const word = holder.appendChild(document.createElement("span"));
        word.textContent = text;
        word.style.cssText = `position: absolute; white-space: nowrap; font: 3px/3px monospace; ${corner}`;
    };
    wholes.forEach((whole, place) => {
        const cells = whole.matches("figure") ? [whole] : [...whole.querySelectorAll("caption, tbody th, td")];
        const shift = whole.matches("table") ? 40 : 0;
        mark(cells[0], `zqa${place}zq`, `top: 2px; left: ${shift}px`);
        mark(cells.at(-1), `zqb${place}zq`, `bottom: 2px; right: ${shift}px`);
    });
    return wholes.length;
}"""


@contextlib.contextmanager
def chromium():
    if not (program := shutil.which("chromium")):
        (pytest.fail if os.environ.get("PSJAX_REQUIRE_BROWSER") else pytest.skip)("Install Debian's chromium.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


def check_in_browser(path):
    """Asserts all that holds of any report, and returns the height of its wide page with the detail folded."""
    with chromium() as browser:
        *_, height = (_on_screen(browser, path, width) for width in (400, 1400))
        _in_print(browser, path)
    return height


def _on_screen(browser, path, width):
    page, heard, requests = browser.new_page(viewport={"width": width, "height": SCREEN_HEIGHT}), [], []
    page.on("console", lambda message: heard.append(message.text))
    page.on("pageerror", heard.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    height = page.evaluate("document.documentElement.scrollHeight")
    if width > 1000:
        for part in ("h1", ".answer", "header figure", ".aside"):
            box = page.locator(part).bounding_box()
            assert box["height"] > 20 and box["y"] + box["height"] <= SCREEN_HEIGHT, f"{part} is off the first screen"
    assert not page.locator("details > :not(summary):visible").count()
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert page.evaluate(TOO_WIDE) == []
    assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.alt.length > 30)")
    assert heard == [] and [address for address in requests if not address.startswith("data:")] == [path.as_uri()]
    page.close()
    return height


def _in_print(browser, path):
    import pypdfium2

    page = browser.new_page(viewport={"width": PAPER_WIDTH, "height": SCREEN_HEIGHT})
    page.goto(path.as_uri())
    page.emulate_media(media="print")
    assert page.evaluate(TOO_WIDE) == []  # or the browser would shrink the page, or cut it at the side
    n_wholes, sheets = page.evaluate(MARK_CORNERS), {}
    for sheet, printed in enumerate(pypdfium2.PdfDocument(page.pdf(format="A4"))):
        text = re.sub(r"\s", "", printed.get_textpage().get_text_bounded())
        sheets |= dict.fromkeys(re.findall(r"zq([ab])(\d+)zq", text), sheet)
    assert len(sheets) == 2 * n_wholes > 0, "some detail was not printed"
    assert [place for place in map(str, range(n_wholes)) if sheets["a", place] != sheets["b", place]] == []
