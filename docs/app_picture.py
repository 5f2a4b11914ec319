"""Remake `app.png` from a simulated night: `python docs/app_picture.py`. It needs Chromium."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from converters.web.phone import LAUNCH, PHONE, served

GAP = 24

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    out = Path(folder, "export")
    convert = ["convert", "spo2", "--to", "web", "--out", out]
    subprocess.run([sys.executable, "-m", "apnea_edge", *convert], check=True)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=LAUNCH)
    page = browser.new_page(**{**PHONE, "device_scale_factor": 1.5})
    with served(out / "web") as server:
        page.goto(server.url, wait_until="networkidle")
        shots = [page.screenshot()]
        page.click("#simulate")
        page.get_by_text("2 h").wait_for()
        shots.append(page.screenshot())
        page.locator("#morning").wait_for()
        shots.append(page.screenshot())
        page.emulate_media(color_scheme="dark")
        page.locator("#night-heading").evaluate(
            "(h) => scrollBy(0, h.getBoundingClientRect().y - 36)"
        )
        shots.append(page.screenshot())

screens = [Image.open(io.BytesIO(shot)) for shot in shots]
width, height = screens[0].size
picture = Image.new("RGB", ((width + GAP) * len(screens) + GAP, height + 2 * GAP), "#c9cddb")
for place, screen in enumerate(screens):
    picture.paste(screen, (GAP + place * (width + GAP), GAP))
picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
    Path(__file__).with_name("app.png"), optimize=True
)
