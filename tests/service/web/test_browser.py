from io import BytesIO

import numpy as np
from matplotlib.image import imread
from playwright.async_api import expect

from tests.support.browser import chromium
from tests.support.ports import free_port
from tests.support.watched import in_trouble, served

HOSTILE = "<script>window.hacked=1</script><img src=x onerror='window.hacked=1'> \"Süd\" {{ 7*7 }}"
TOKEN = "0123456789abcdef"

expect.set_options(timeout=90_000)


async def alarming_share(page):
    """Of the pixels, those that are a strong red or amber."""
    red, green, blue = imread(BytesIO(await page.screenshot()))[..., :3].T
    return float(np.mean((red - blue > 0.5) & (red >= green)))


async def test_from_calm_through_a_fault_to_a_lost_daemon_and_back(tmp_path, monkeypatch):
    monkeypatch.setenv("WEB_TOKEN", TOKEN)
    table = f'port = {free_port()}\ntoken_env = "WEB_TOKEN"'
    async with served(tmp_path, table) as (daemon, dashboard), chromium() as browser:
        login = {"username": "operator", "password": TOKEN}
        page = await browser.new_page(http_credentials=login)
        asked, complaints, url = [], [], dashboard.url
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", complaints.append)
        page.on("console", lambda message: complaints.append(message.text))
        await page.goto(url)

        for part, text in {
            "verdict": "All is well",
            "running": "1 of 1 pumps, 40 kW",
            "next": "00:30 stop P1",
            "pumps": "as planned",
            "tanks": "2.30",
            "commands": "P1 run, blocked",
        }.items():
            await expect(page.locator(f"#{part}")).to_contain_text(text)
        for shape in ("ran", "will-run", "measured-line", "planned-line", "band"):
            assert await page.locator(f".plot .{shape}").count()
        assert await alarming_share(page) == 0

        daemon.status = in_trouble(HOSTILE)
        for part in ("verdict", "alarms", "pumps", "interlocks", "overrides", "devices"):
            await expect(page.locator(f"#{part}")).to_contain_text(HOSTILE)
        await expect(page.locator("#map .ring.critical")).to_be_visible()
        assert await page.evaluate("window.hacked") is None
        assert await alarming_share(page) > 0.01
        for width in (1920, 1280, 1024, 768, 390):
            await page.set_viewport_size({"width": width, "height": 900})
            assert await page.evaluate("document.documentElement.scrollWidth") <= width
        assert complaints == []

        await dashboard.stop()
        await expect(page.locator("#lost")).to_be_visible()
        assert (await page.title()).startswith("No contact")
        await dashboard.start()
        await expect(page.locator("#lost")).to_be_hidden()
        assert all(address.startswith(url) for address in asked)
