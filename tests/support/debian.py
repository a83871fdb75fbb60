"""Unpack Debian's packages into a folder, without root and without installing them."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest


def not_tested(what, advice):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} IS NOT TESTED: {advice}")


def unpack(scratch, choose):
    """Returns the root of their files, within `scratch`. Raises CalledProcessError.

    `choose` returns the names of the packages. It is given a function that runs an apt command
    and returns its output. Where the system's package lists are absent or stale, new ones are made.
    """
    options = []

    def run(*command):
        done = subprocess.run(command, cwd=scratch, check=True, capture_output=True, text=True)
        return done.stdout

    def apt(program, *arguments):
        return run(program, *options, *arguments)

    try:
        apt("apt-get", "download", *choose(apt))
    except subprocess.CalledProcessError:
        Path(scratch, "lists", "partial").mkdir(parents=True)
        options += [f"-oDir::State::Lists={scratch}/lists", f"-oDir::Cache={scratch}"]
        apt("apt-get", "update")
        apt("apt-get", "download", *choose(apt))
    for package in Path(scratch).glob("*.deb"):
        run("dpkg", "-x", package, "unpacked")
    return Path(scratch, "unpacked")


def cached(cache, choose, what, advice):
    """The root that `unpack` has made within `cache`, now or earlier. Else `what` is not tested."""
    root = cache / "root"
    if not root.is_dir():
        if not shutil.which("apt-get"):
            not_tested(what, f"{advice}.")
        cache.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            try:
                unpack(scratch, choose).rename(root)
            except subprocess.CalledProcessError as error:
                not_tested(what, f"{advice}; fetching it failed: {error.stderr}")
    return root
