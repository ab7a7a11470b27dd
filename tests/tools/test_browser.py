"""The explorers in a real JupyterLab."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
NOTEBOOK = Path(__file__).parents[2] / "nbs" / "0_guide" / "01_explore.ipynb"


@pytest.fixture
def lab(tmp_path):
    """The address of the notebook, with its outputs cleared, in a server of our own."""
    notebook = json.loads(NOTEBOOK.read_text(encoding="utf-8"))
    notebook["cells"] = [cell | {"outputs": []} for cell in notebook["cells"] if cell["cell_type"] == "code"]
    (tmp_path / NOTEBOOK.name).write_text(json.dumps(notebook))
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    env = os.environ | dict.fromkeys(folders, str(tmp_path / "jupyter")) | {"JUPYTER_TOKEN": secrets.token_hex()}
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], cwd=tmp_path, env=env) as server:
        try:
            deadline, url = time.monotonic() + 120, None
            while url is None:
                assert time.monotonic() < deadline and server.poll() is None
                time.sleep(0.2)
                with suppress(OSError, ValueError):
                    url = json.loads((tmp_path / "jupyter" / f"jpserver-{server.pid}.json").read_text())["url"]
            yield f"{url}lab/tree/{NOTEBOOK.name}?token={env['JUPYTER_TOKEN']}"
        finally:
            server.terminate()


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on the PATH")
def test_moving_a_slider_redraws_each_explorer(lab):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=240_000)  # a first call compiles
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=BROWSER, args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        )
        page = browser.new_page(viewport={"width": 1400, "height": 6000})
        page.goto(lab)
        kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
        page.wait_for_function(
            f"{kernel}?.status === 'idle' && {kernel}.connectionStatus === 'connected'", timeout=120_000
        )
        page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
        explorers = page.locator(".jp-OutputArea-output .widget-vbox")
        expect(explorers).to_have_count(4)
        for explorer in explorers.all():
            picture, caption = explorer.locator("img"), explorer.locator(":scope > .widget-label")
            image, text = picture.get_attribute("src"), caption.inner_text()
            explorer.locator(".noUi-handle").first.hover()
            page.mouse.down()
            track = explorer.locator(".noUi-base").first.bounding_box()
            page.mouse.move(track["x"] + track["width"], track["y"])
            expect(caption).not_to_have_text(text)  # while the button is still down
            expect(picture).not_to_have_attribute("src", image)
            page.mouse.up()
        browser.close()
