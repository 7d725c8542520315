"""Fetching pinned files into the user's cache."""

import os
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from http.client import HTTPException
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.atomic import replacing
from lmsmt.base.io.digests import checksum
from lmsmt.base.progress import log

_OFFLINE_HINT = "Check the network, or use data=toy, which needs none."
_TIMEOUT_SECONDS = 60


def cache_directory() -> Path:
    """`$LMSMT_CACHE`, else `lmsmt` in the user's cache directory."""
    general = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("LMSMT_CACHE") or general / "lmsmt")


def download_file(url: str, sha256: str, path: Path) -> None:
    """Fetch `url` to `path`, unless it is there already."""
    if path.exists() and checksum(path) == sha256:
        return
    log.info("Downloading %s", url)
    with replacing(path) as temporary, temporary.open("wb") as stream:
        try:
            with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
                stream.write(response.read())
        except (OSError, HTTPException) as error:
            raise LmsmtError(f"Cannot download {url} ({error}). {_OFFLINE_HINT}") from None
        stream.flush()
        _verify(temporary, sha256, url)


def download_wheel(requirement: str, sha256: str, path: Path) -> None:
    """Fetch a wheel through pip, which knows the user's index. Nothing in it is installed or run."""
    if path.exists() and checksum(path) == sha256:
        return
    log.info("Downloading %s with pip", requirement)
    with tempfile.TemporaryDirectory() as directory:
        options = ["--no-deps", "--only-binary=:all:", "--retries=1", "--no-input", "--dest", directory]
        command = [sys.executable, "-m", "pip", "download", *options, requirement]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        wheels = list(Path(directory).glob("*.whl"))
        if not wheels:
            reason = (result.stderr.strip().splitlines() or ["no wheel came"])[-1]
            raise LmsmtError(f"pip cannot download {requirement} ({reason}). {_OFFLINE_HINT}")
        _verify(wheels[0], sha256, requirement)
        with replacing(path) as temporary:
            shutil.copyfile(wheels[0], temporary)


def _verify(path: Path, sha256: str, origin: str) -> None:
    found = checksum(path)
    require(found == sha256, f"{origin} has the SHA-256 {found}, not {sha256}. It was discarded; try again.")
