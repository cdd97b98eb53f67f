"""A JupyterLab for tests, which listens on loopback and contacts nothing."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

from kcorlib.run.launcher import kill
from tests.browser import chromium

SETTINGS = {
    "ServerApp": {
        "allow_root": True,
        "ip": "127.0.0.1",
        "port": 0,
        "jpserver_extensions": {"jupyter_lsp": False},
    },
    "LabApp": {
        "open_browser": False,
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
    },
}
OFF = ["@jupyterlab/extensionmanager-extension", "@jupyterlab/apputils-extension:announcements"]


@contextmanager
def jupyterlab(folder, command=(sys.executable, "-m", "jupyterlab", "notebooks")):
    """Start JupyterLab in `folder`. Yields a function that opens a path of it in Chromium."""
    token, home = secrets.token_hex(), folder / "home"
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(home / name) for name in private}
    environment |= {"JUPYTER_TOKEN": token, "JUPYTER_PREFER_ENV_PATH": "1"}
    config = home / "JUPYTER_CONFIG_DIR"
    (config / "labconfig").mkdir(parents=True)
    (config / "jupyter_server_config.json").write_text(json.dumps(SETTINGS))
    (config / "jupyter_lab_config.json").write_text(json.dumps(SETTINGS))
    disabled = {"disabledExtensions": dict.fromkeys(OFF, True)}
    (config / "labconfig" / "page_config.json").write_text(json.dumps(disabled))
    with (home / "lab.log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)

    def open_tab(path):
        tab = browser.new_page()
        tab.set_default_timeout(120_000)
        tab.goto(f"http://127.0.0.1:{port}/{path}?reset&token={token}")
        return tab

    try:
        while not (started := list(home.glob("*/jpserver-*-open.html"))):
            assert server.poll() is None, (home / "lab.log").read_text()
            time.sleep(0.1)
        port = json.loads(next(started[0].parent.glob("jpserver-*.json")).read_text())["port"]
        tall = {"width": 1280, "height": 6000}  # JupyterLab draws only the cells that are in view
        with chromium(offline=False, viewport=tall) as browser:
            yield open_tab
    finally:
        # Asked to stop while a kernel starts, a server can wait for ever.
        if server.poll() is None:
            kill(psutil.Process(server.pid))
        server.wait()


def choose_run_all(tab):
    tab.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
    tab.get_by_role("menuitem", name="Run", exact=True).click()
    tab.locator('.lm-Menu [data-command="runmenu:run-all"]').click()


def save_until(tab, path, words):
    """Save the notebook in `tab`, and wait until the file at `path` holds `words`."""
    tab.keyboard.press("ControlOrMeta+s")
    deadline = time.monotonic() + 120
    while words not in path.read_text("utf-8"):
        assert time.monotonic() < deadline
        tab.wait_for_timeout(100)
