"""Pages opened in a headless Chromium that can reach nothing but files and the loopback address."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Browser, ConsoleMessage, Page, Request, sync_playwright

_COMMANDS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-sandbox",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
]


@dataclass
class Visit:
    """An open page, with what it has asked for and complained of so far."""

    page: Page
    errors: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)

    @property
    def outside_requests(self) -> list[str]:
        parts = ((url, urlsplit(url)) for url in self.requests)
        return [
            url for url, part in parts if part.scheme not in ("file", "data", "blob") and part.hostname != "127.0.0.1"
        ]

    def _note_request(self, request: Request) -> None:
        self.requests.append(request.url)

    def _note_message(self, message: ConsoleMessage) -> None:
        if message.type == "error":
            self.errors.append(message.text)


@contextmanager
def chromium() -> Iterator[Browser]:
    """Skips the test where no Chromium is installed."""
    executable = next(filter(None, map(shutil.which, _COMMANDS)), None)
    if executable is None:
        pytest.skip(f"needs Chromium: none of {', '.join(_COMMANDS)} is on PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=executable, args=_OFFLINE) as browser,
    ):
        yield browser


def visit(browser: Browser, url: str, width: int = 1200, height: int = 900) -> Visit:
    """Returns once the page has loaded. For a file, pass `path.as_uri()`."""
    opened = Visit(browser.new_page(viewport={"width": width, "height": height}))
    opened.page.on("request", opened._note_request)
    opened.page.on("console", opened._note_message)
    opened.page.on("pageerror", lambda error: opened.errors.append(str(error)))
    opened.page.goto(url)
    return opened
