"""A real Chromium: the one on the PATH, or else Debian's, unpacked into a cache."""

import contextlib
import os
import re
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.support.debian import cached

_CACHE = Path(__file__).parents[2] / ".chromium_cache"


def chromium():
    """The keywords with which Playwright starts it."""
    if program := shutil.which("chromium"):
        return {"executable_path": program}
    root = cached(_CACHE, _packages, "THE PAGE", "put chromium on the PATH")
    patterns = "usr/lib/*-linux-*", "lib/*-linux-*", "usr/lib/*-linux-*/pulseaudio"
    libraries = ":".join(str(folder) for pattern in patterns for folder in root.glob(pattern))
    return {
        "executable_path": root / "usr/lib/chromium/chromium",
        "env": os.environ | {"LD_LIBRARY_PATH": libraries},
    }


def _packages(apt):
    """The browser, and the libraries that this system lacks."""
    plan = apt("apt-get", "install", "--simulate", "--no-install-recommends", "chromium")
    return re.findall(r"^Inst (chromium(?:-common)?|lib\S+) ", plan, re.MULTILINE)


@contextlib.contextmanager
def running_browser():
    """A headless Chromium. It can look up no name, so a page can fetch nothing from elsewhere."""
    flags = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
    flags.append(
        "--host-resolver-rules=MAP *.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(**chromium(), args=flags)
        with contextlib.closing(browser):
            yield browser
