"""The UCI heart-failure data, which are downloaded and not bundled."""

import codecs
import hashlib
import io
import os
import zipfile
import zlib
from pathlib import Path

import pandas as pd

from jaxsurv.errors import DataError, DataWarning, warn
from jaxsurv.files import atomic_write

_URL = "https://archive.ics.uci.edu/static/public/519/heart+failure+clinical+records.zip"
_FILE = "heart_failure_clinical_records_dataset.csv"
_SHA256 = "9c73cea7468ff5d517801ec050fe9993da5912fce4b56f296f8df3b38dd75912"
_MOST_BYTES = 2**20  # the file has 12 kB


def heart_failure(path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Survival of 299 patients with heart failure, of whom 96 died.

    The response is `Surv(time, DEATH_EVENT)`, in days. The file's SHA-256 is checked, because
    rounded copies circulate and give other results.

    Args:
        path: The CSV file, or the zip file that holds it. Without it, the file is downloaded
            once from the UCI Machine Learning Repository into the folder `$JAXSURV_DATA`, by
            default `jaxsurv` in `$XDG_CACHE_HOME` or `~/.cache`.

    Raises:
        ConnectionError: The download failed. The message says how to do without it.
        DataError: The file is not the published one.

    Reference: Heart Failure Clinical Records, doi:10.24432/C5Z89R; collected by Ahmad et al.
    (2017) and prepared by Chicco and Jurman (2020). Licence: CC BY 4.0.
    """
    if path is None:
        return pd.read_csv(io.BytesIO(_cached_or_downloaded()))
    content = _verified(Path(path).expanduser().read_bytes())
    if content is None:
        raise DataError(
            f"{os.fspath(path)} is not the published heart-failure file, whose SHA-256 is "
            f"{_SHA256}. Download it from {_URL}, or read your own copy with pandas.read_csv."
        )
    return pd.read_csv(io.BytesIO(content))


def _verified(content: bytes) -> bytes | None:
    """The published CSV, if `content` is that or a zip file of it."""
    if content.startswith(b"PK"):
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(_FILE) as file:
                content = file.read(_MOST_BYTES)
        except (zipfile.BadZipFile, zlib.error, KeyError, EOFError):
            return None
    # Git and editors change line endings and add a byte-order mark, which harms no value.
    content = b"\n".join(content.removeprefix(codecs.BOM_UTF8).rstrip().splitlines()) + b"\n"
    return content if hashlib.sha256(content).hexdigest() == _SHA256 else None


def _cache_file() -> Path:
    caches = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    return Path(os.environ.get("JAXSURV_DATA") or caches / "jaxsurv").expanduser() / _FILE


def _cached_or_downloaded() -> bytes:
    import http.client
    import urllib.request

    cache = _cache_file()
    if cache.is_file() and (content := _verified(cache.read_bytes())):
        return content
    advice = (
        f"Fetch {_URL} some other way, then call heart_failure(path) with it, or put the CSV "
        f"file inside it at {cache}."
    )
    try:
        with urllib.request.urlopen(_URL, timeout=30) as response:
            content = _verified(response.read(_MOST_BYTES))
    except (OSError, http.client.HTTPException) as error:
        raise ConnectionError(
            f"Could not download the heart-failure data ({error}). Are you offline? {advice}"
        ) from None
    if content is None:
        raise DataError(f"The download does not have the SHA-256 of the published file. {advice}")
    try:
        cache.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(cache) as file:
            file.write(content)
    except OSError as error:
        warn(f"Could not cache the data ({error}). Set JAXSURV_DATA to a folder.", DataWarning)
    return content
