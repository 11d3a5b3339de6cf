"""Fetch a published file, so that it is either whole and checked or absent."""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path

import requests
from urllib3.exceptions import ReadTimeoutError

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import PARTIAL_SUFFIX, atomic, locked
from graphpoison.core.progress import progress
from graphpoison.data.io import limits

# LIBSVM's collection, which holds the paper's data.
BASE_ADDRESS = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/"
_TIMEOUTS = (10.0, 30.0)  # seconds to connect, and between bytes
_PAUSES = (0.0, 1.0, 3.0)  # seconds before each attempt
# Time-outs, rate limits and server faults, which a retry may fix.
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)


class _Failure(Exception):
    """Why the download failed."""


def download(file_address: str, path: Path, mismatch: Callable[[Path], str | None]) -> None:
    """Save the file at this address in the collection. `mismatch` says how what arrived is wrong, if it is."""
    base = os.environ.get("GRAPHPOISON_MIRROR") or BASE_ADDRESS
    address = f"{base.rstrip('/')}/{file_address}"
    folder = path.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The jobs of a parallel sweep all ask at once; one downloads and the others wait.
        with locked(folder / f".{path.name}.lock"):
            for left_by_a_kill in folder.glob(f".{path.name}.*{PARTIAL_SUFFIX}"):
                left_by_a_kill.unlink()
            if not path.is_file():
                _fetch_with_retries(address, path, mismatch)
        return
    except _Failure as failure:
        cause = str(failure)
    except OSError as error:
        cause = f"{folder} cannot be written ({error.strerror})"
    # A password may hold any character, so all goes that comes before the last @.
    without_login = re.sub(r"(?s)^(\w+://)?.*@", r"\1", address)
    raise GraphPoisonError(
        f"Could not download {path.name}: {cause}. Fetch it from {without_login} and put it "
        f"in {folder}, or in a folder that GRAPHPOISON_DATA names."
    )


class _TransientFailure(_Failure):
    """Another attempt might succeed."""


def _fetch_with_retries(address: str, path: Path, mismatch: Callable[[Path], str | None]) -> None:
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            with atomic(path) as scratch:
                _fetch(address, scratch, path.name)
                if fault := mismatch(scratch):
                    raise _TransientFailure(f"what arrived has {fault}")
            return
        except _TransientFailure as failure:
            cause = str(failure)
        except GraphPoisonError:  # `mismatch` could not read it
            cause = "what arrived is damaged, or is not LIBSVM data"
    raise _Failure(cause)


def _fetch(address: str, scratch: Path, name: str) -> None:
    headers = {"Accept-Encoding": "identity"}  # so that Content-Length counts the file's own bytes
    try:
        with requests.get(address, headers=headers, stream=True, timeout=_TIMEOUTS) as response:
            status = response.status_code
            if status != 200:
                failure = _TransientFailure if status in _TRANSIENT_STATUSES else _Failure
                raise failure(f"the server answered {status}")
            length = response.headers.get("Content-Length", "")
            total = int(length) if length.isdigit() else None
            with scratch.open("wb") as output, progress(f"Downloading {name}", total, "B") as bar:
                for block in response.iter_content(1 << 16):
                    bar.update(output.write(block))
                    if max(output.tell(), total or 0) > limits.MAX_BYTES:
                        raise _Failure("the server's file is far too large")
            if total is not None and response.raw.tell() != total:
                raise _TransientFailure("the transfer broke off")
    except requests.exceptions.SSLError:
        raise _Failure("the server's certificate could not be verified") from None
    except requests.Timeout:
        raise _TransientFailure("the server did not answer in time") from None
    except requests.ConnectionError as error:
        if any(isinstance(cause, ReadTimeoutError) for cause in error.args):  # as requests reports a stall
            raise _TransientFailure(f"the server sent nothing more for {_TIMEOUTS[1]:g} s") from None
        raise _TransientFailure("no connection to the server") from None
    except requests.exceptions.ChunkedEncodingError:
        raise _TransientFailure("the transfer broke off") from None
    except (requests.RequestException, ValueError) as error:  # their texts may quote the address
        raise _Failure(f"the request failed ({type(error).__name__})") from None
