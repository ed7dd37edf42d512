"""Headless Chromium, for tests and benchmarks of pages."""

import contextlib
import os
import shutil

FLAGS = [
    "--disable-gpu",
    "--enable-unsafe-swiftshader",  # The map needs WebGL, which this provides in software.
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
NO_CHROMIUM = "Chromium is not on PATH, and PIF_CHROMIUM does not name it"


def find_chromium():
    names = [os.environ.get("PIF_CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS) as app,
    ):
        yield app


@contextlib.contextmanager
def watched_page(browser):
    """A tab that fails on a script error, a broken security policy, a dialog or a request to another site."""
    problems = []

    def check_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "file:", "data:", "blob:")):
            problems.append(f"requested {request.url}")

    def check_log(line):
        if line.type == "error" and "net::ERR_" not in line.text:  # Some tests stop their server.
            problems.append(line.text)

    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("dialog", lambda dialog: (problems.append(f"dialog {dialog.message}"), dialog.dismiss()))
        page.on("console", check_log)
        page.on("request", check_request)
        yield page
    assert not problems, problems
