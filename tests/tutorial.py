"""Follow the tutorial. `python -m tests.tutorial` also takes its pictures anew."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.browser import chromium
from tests.helpers import ROOT

TEXT = (ROOT / "docs" / "tutorial.md").read_text("utf-8")

# By the page that it shows: each picture's name, and the element in it. None is the first screen.
PICTURES = {
    "first/index.html": {
        "first-screen": None,
        "kcor": "figure:has(img[alt*='Plain KCOR against'])",
    },
    "selection/index.html": {"selection": None},
    "selection/strata/2021-W24_standardized.html": {"rates": "figure:has(img[alt*='the season'])"},
    "registry/data.html": {"quiet": "figure:has(img[alt*='usual course'])"},
}


def follow(folder):
    """Run each `sh` block in `folder`, and then yield it. The `console` blocks need a user."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for block in re.findall(r"```sh\n(.*?)```", TEXT, re.S):
        options = {"cwd": folder, "env": os.environ | {"PATH": path}, "text": True}
        done = subprocess.run(["sh", "-ec", block], capture_output=True, **options)
        assert done.returncode == 0, done.stderr
        yield block


def take_pictures(folder):
    waiting = dict(PICTURES)
    with chromium(viewport={"width": 1366, "height": 860}) as browser:
        tab = browser.new_page()
        for _ in follow(folder):
            for page in [page for page in waiting if (folder / page).exists()]:
                tab.goto((folder / page).as_uri())
                for name, element in waiting.pop(page).items():
                    view = tab.locator(element).first if element else tab
                    view.screenshot(path=ROOT / "docs" / "pictures" / f"{name}.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        take_pictures(Path(name))
