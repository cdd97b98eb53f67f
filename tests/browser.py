"""Opens pages in headless Chromium with the network off, and lists what is wrong with them."""

import os
import re
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import pytest
from playwright.sync_api import sync_playwright

from tests.helpers import ROOT

_UNWANTED = {
    "raw TeX": r"\$\$|\\[a-zA-Z]{2,}|[_^]\{",
    "warning text": r"\w+Warning\b|Traceback",
    "raw missing value": r"\b(nan|NaN|<NA>|np\.\w+)\b",
}


@contextmanager
def chromium(width=1280, **options):
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser.new_context(
            **{"offline": True, "viewport": {"width": width, "height": 800}} | options
        )
        browser.close()


def faults(context, path):
    found, tab = [], context.new_page()
    tab.on("console", lambda message: found.append(f"console: {message.text}"))
    tab.on("pageerror", lambda error: found.append(f"script: {error}"))
    tab.on("dialog", lambda dialog: (found.append("a dialog opened"), dialog.dismiss()))
    tab.on(
        "request",
        lambda r: (
            r.url.startswith("data:")
            or r.is_navigation_request()
            or found.append(f"request: {r.url}")
        ),
    )
    tab.goto(path.as_uri())
    tab.evaluate("document.querySelectorAll('.fold').forEach(fold => fold.open = true)")

    for href in set(tab.evaluate("[...document.links].map(a => a.href)")):
        link = urlparse(href)
        target, anchor = Path(url2pathname(link.path)), f'id="{unquote(link.fragment)}"'
        exists = link.scheme == "file" and target.is_file()
        if not exists or (link.fragment and anchor not in target.read_text("utf-8")):
            found.append(f"link: {href}")
    found += tab.evaluate(
        "[...document.images].filter(i => !i.naturalWidth || !i.alt).map(i => 'image: ' + i.alt)"
    )
    for width in (tab.viewport_size["width"], 390):  # and on a phone
        tab.set_viewport_size({"width": width, "height": 800})
        if tab.evaluate("document.documentElement.scrollWidth > innerWidth"):
            found.append(f"the page is wider than a window of {width} pixels")
    text, source = tab.inner_text("body"), path.read_text("utf-8")
    found += [f"{what}: {m[0]}" for what, bad in _UNWANTED.items() if (m := re.search(bad, text))]
    local = (ROOT, path.parent, Path(tempfile.gettempdir(), "kcor-"))
    found += [f"local path: {place}" for place in local if str(place) in source]
    if path.stat().st_size > 2e6:
        found.append("over 2 MB")
    tab.close()
    return found
