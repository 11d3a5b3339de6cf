"""Fetch a published file, so that it is either whole and checked or absent."""

import os
import re
import time
from pathlib import Path

import requests
from urllib3.exceptions import ReadTimeoutError

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import PARTIAL_SUFFIX, atomic, locked
from graphpoison.core.progress import progress
from graphpoison.data.io import limits
from graphpoison.data.named.published import PublishedFile, read_rows

# LIBSVM's collection, which holds the paper's data.
BASE_ADDRESS = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/"
_TIMEOUTS = (10.0, 30.0)  # seconds to connect, and between bytes
_PAUSES = (0.0, 1.0, 3.0)  # seconds before each attempt
# Time-outs, rate limits and server faults, which a retry may fix.
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


class _Failure(Exception):
    def __init__(self, cause: str, may_pass: bool) -> None:
        super().__init__(cause)
        self.may_pass = may_pass


def download(file: PublishedFile, folder: Path) -> Path:
    address = f"{(os.environ.get('GRAPHPOISON_MIRROR') or BASE_ADDRESS).rstrip('/')}/{file.address}"
    path = folder / file.name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The jobs of a parallel sweep all ask at once; one downloads and the others wait.
        with locked(folder / f".{file.name}.lock"):
            for left_by_a_kill in folder.glob(f".{file.name}.*{PARTIAL_SUFFIX}"):
                left_by_a_kill.unlink()
            if not path.is_file():
                _fetch_with_retries(file, address, path)
    except (_Failure, OSError) as failure:
        cause = (
            f"{folder} cannot be written ({failure.strerror})" if isinstance(failure, OSError) else failure
        )
        raise GraphPoisonError(
            f"Could not download {file.name}: {cause}. Fetch it from {_without_login(address)} and put it "
            f"in {folder}, or in a folder that GRAPHPOISON_DATA names."
        ) from None
    return path


def _without_login(address: str) -> str:
    """A password may hold any character, so all goes that comes before the last @."""
    return re.sub(r"(?s)^(\w+://)?.*@", r"\1", address)


def _fetch_with_retries(file: PublishedFile, address: str, path: Path) -> None:
    for attempt, pause in enumerate(_PAUSES, start=1):
        time.sleep(pause)
        try:
            with atomic(path) as scratch:
                _fetch(address, scratch, file.name)
                _check(file, scratch)
            return
        except _Failure as failure:
            if attempt == len(_PAUSES) or not failure.may_pass:
                raise


def _fetch(address: str, scratch: Path, name: str) -> None:
    headers = {"Accept-Encoding": "identity"}  # so that Content-Length counts the file's own bytes
    try:
        with requests.get(address, headers=headers, stream=True, timeout=_TIMEOUTS) as response:
            status = response.status_code
            if status != 200:
                raise _Failure(f"the server answered {status}", may_pass=status in _PASSING_STATUSES)
            length = response.headers.get("Content-Length", "")
            total = int(length) if length.isdigit() else None
            with scratch.open("wb") as output, progress(f"Downloading {name}", total, "B") as bar:
                for block in response.iter_content(1 << 16):
                    bar.update(output.write(block))
                    if max(output.tell(), total or 0) > limits.MAX_BYTES:
                        raise _Failure("the server's file is far too large", may_pass=False)
            if total is not None and response.raw.tell() != total:
                raise _Failure("the transfer broke off", may_pass=True)
    except requests.exceptions.SSLError:
        raise _Failure("the server's certificate could not be verified", may_pass=False) from None
    except requests.Timeout:
        raise _Failure("the server did not answer in time", may_pass=True) from None
    except requests.ConnectionError as error:
        if any(isinstance(cause, ReadTimeoutError) for cause in error.args):  # as requests reports a stall
            raise _Failure(f"the server sent nothing more for {_TIMEOUTS[1]:g} s", may_pass=True) from None
        raise _Failure("no connection to the server", may_pass=True) from None
    except requests.exceptions.ChunkedEncodingError:
        raise _Failure("the transfer broke off", may_pass=True) from None
    except (requests.RequestException, ValueError) as error:  # their texts may quote the address
        raise _Failure(f"the request failed ({type(error).__name__})", may_pass=False) from None


def _check(file: PublishedFile, scratch: Path) -> None:
    """No checksums are published, so the file must parse and have the known shape."""
    try:
        mismatch = file.mismatch(read_rows(scratch).features.shape)
    except GraphPoisonError:
        raise _Failure("what arrived is damaged, or is not LIBSVM data", may_pass=True) from None
    if mismatch:
        raise _Failure(f"what arrived has {mismatch}", may_pass=True)
