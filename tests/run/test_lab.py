"""A user's first minutes: `kcor init`, JupyterLab, Run All."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

from tests.browser import chromium


@contextmanager
def jupyterlab(folder):
    """The address of a JupyterLab that listens on loopback and contacts nothing."""
    token = secrets.token_hex()
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(folder / "home" / name) for name in private}
    environment |= {"JUPYTER_TOKEN": token, "JUPYTER_PREFER_ENV_PATH": "1"}
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    ]
    off = ["@jupyterlab/extensionmanager-extension", "@jupyterlab/apputils-extension:announcements"]
    config = folder / "home" / "JUPYTER_CONFIG_DIR" / "labconfig" / "page_config.json"
    config.parent.mkdir(parents=True)
    config.write_text(json.dumps({"disabledExtensions": dict.fromkeys(off, True)}))
    with (folder / "lab.log").open("w") as log:
        command = [sys.executable, "-m", "jupyterlab", *options, "notebooks"]
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        while not (started := list(folder.glob("home/*/jpserver-*-open.html"))):
            assert server.poll() is None, (folder / "lab.log").read_text()
            time.sleep(0.1)
        port = json.loads(next(started[0].parent.glob("jpserver-*.json")).read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/gamma.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait()


def test_run_all_in_jupyterlab_draws_the_gamma_figure(kcor, tmp_path):
    kcor("init", tmp_path)
    (tmp_path / "kcor.yml").write_text("replicates: 39\nplacebo_splits: 0\nsensitivity: false\n")
    tall = {"width": 1280, "height": 6000}  # JupyterLab draws only the cells that are in view
    with jupyterlab(tmp_path) as address, chromium(offline=False, viewport=tall) as browser:
        tab = browser.new_page()
        tab.set_default_timeout(120_000)
        tab.goto(address)
        tab.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
        tab.get_by_role("menuitem", name="Run", exact=True).click()
        tab.locator('.lm-Menu [data-command="runmenu:run-all"]').click()
        figure = tab.locator(".jp-OutputArea img").first
        figure.wait_for()
        assert figure.get_attribute("alt").startswith("Observed (solid) and fitted (dashed)")
        assert figure.evaluate("image => image.decode().then(() => image.naturalWidth)") > 100
        first = tab.locator(".jp-OutputArea-output").first.inner_text()
        assert first == "Simulated data: no real person is described here. Parameters: kcor.yml."
