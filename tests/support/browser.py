"""The system's Chromium, headless."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.programs import need

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@asynccontextmanager
async def chromium():
    program = need("chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=QUIET)
        try:
            yield browser
        finally:
            await browser.close()
