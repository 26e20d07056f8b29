"""Executables kept on disk, so that a later process neither traces nor compiles.

An entry is machine code, and loading it runs whatever it holds. So the folder and the file must
belong to the user, with nobody else able to write to them. Anything that goes wrong here is a
miss, which costs only the time to compile.
"""

import collections
import contextlib
import functools
import hashlib
import math
import os
import pickle
import platform
import stat
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxsurv.files import atomic_write
from jaxsurv.lazy import IMPORTED_AT
from jaxsurv.runner.effort import Options
from jaxsurv.runner.hardware import core_count
from jaxsurv.runner.signature import Signature, describe

MOST_BYTES = 2**29
_SUFFIX = ".jaxsurv-program"
_PACKAGE = Path(__file__).parent.parent

# XLA loads without the interpreter's lock, so this thread can do so while the caller computes.
_reader = ThreadPoolExecutor(1, "jaxsurv-cache")
_read_ahead: dict[Path, Future] = {}


def cache_folder() -> Path | None:
    """Where executables are kept; None if the cache is switched off."""
    if (chosen := os.environ.get("JAXSURV_CACHE_DIR")) is not None:
        return Path(chosen).expanduser() if chosen else None
    if sys.platform == "win32":
        return Path(os.environ["LOCALAPPDATA"], "jaxsurv", "cache")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "jaxsurv"
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path.home() / ".cache") / "jaxsurv"


def _is_private(path: Path, status: os.stat_result) -> bool:
    if sys.platform == "win32":  # its modes say nothing, but a user's profile is closed to others
        return path.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _sources() -> list[Path]:
    return sorted(_PACKAGE.rglob("*.py"))


def _source_is_running() -> bool:
    """False if a file has been edited or upgraded since the import, or there are no files."""
    changed = [max(s.st_mtime, s.st_ctime) for s in map(Path.stat, _sources())]
    return bool(changed) and max(changed) <= IMPORTED_AT


def _processor() -> str:
    """The processor's model and the instructions that it has."""
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        wanted = ("model", "flags", "Features", "CPU ", "cpu family", "isa", "features")
        if found := [line for line in lines if line.startswith(wanted)]:
            return "\n".join(found)
    return f"{platform.processor()} {np.show_config(mode='dicts')['SIMD Extensions']}"


@functools.cache
def _installation() -> str | None:
    """A digest of the source, the versions and the machine; None if the source is in doubt."""
    digest = hashlib.sha256()
    for path in _sources():
        digest.update(f"{path.relative_to(_PACKAGE)}\0".encode() + path.read_bytes())
    versions = jax.__version__, jaxlib.__version__, np.__version__, sys.version
    machine = sys.platform, platform.machine(), _processor(), core_count()
    digest.update(repr((versions, machine)).encode())
    return digest.hexdigest() if _source_is_running() else None


def entry_for(signature: Signature, options: Options) -> Path | None:
    """The file for an executable, in a folder that can be trusted; None if it may not be kept."""
    with contextlib.suppress(Exception):
        folder = cache_folder()
        # Processes that compile together must all do so, and each may have a cache of its own.
        if folder is None or jax.process_count() > 1 or (installation := _installation()) is None:
            return None
        backend = signature.device.client.platform_version, os.environ.get("XLA_FLAGS", "")
        family, key = (
            hashlib.sha256(describe(part).encode()).hexdigest()[:32]
            for part in ((installation, backend, signature.devices), (signature, options))
        )
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder, folder.stat()):
            return folder / f"{family}-{key}{_SUFFIX}"
    return None


def _checksum(entry: Path, content: bytes) -> bytes:
    """It covers the name too, so that no entry can stand in for another."""
    return hashlib.sha256(entry.name.encode() + content).digest()


def _read(entry: Path, signature: Signature) -> jax.stages.Compiled | None:
    with contextlib.suppress(Exception):
        with entry.open("rb") as file:
            if not _is_private(entry, os.fstat(file.fileno())):
                return None
            checksum, content = file.read(hashlib.sha256().digest_size), file.read()
        if checksum == _checksum(entry, content):
            program, arguments, results = pickle.loads(content)
            return serialize_executable.deserialize_and_load(
                program, arguments, results, signature.device.client, signature.devices
            )
    return None


def _last_used(entry: Path) -> float:
    """Infinite for what is no plain file, or has just been deleted."""
    with contextlib.suppress(OSError):
        if stat.S_ISREG((status := entry.stat()).st_mode):
            return status.st_mtime
    return math.inf


def _successors(entry: Path) -> list[Path]:
    """The two entries for the same devices that an earlier process used after this one."""
    last_used, family = _last_used(entry), entry.name.split("-")[0]
    used = {path: _last_used(path) for path in entry.parent.glob(f"{family}-*{_SUFFIX}")}
    return sorted((p for p in used if last_used < used[p] < IMPORTED_AT), key=used.__getitem__)[:2]


def load(entry: Path, signature: Signature) -> jax.stages.Compiled | None:
    """The stored executable; None if it is absent, damaged or not to be trusted.

    A script asks for its programs in the same order on each run, so the next are read meanwhile.
    """
    global _read_ahead
    if _last_used(entry) == math.inf:
        return None
    expected = _read_ahead.pop(entry, None)
    with contextlib.suppress(OSError, RuntimeError):  # the second, while Python is shutting down
        _read_ahead = {
            path: _read_ahead.get(path) or _reader.submit(_read, path, signature)
            for path in _successors(entry)
        }
        os.utime(entry)  # the entries that were used last are the last to go
    return _read(entry, signature) if expected is None or expected.cancel() else expected.result()


@functools.cache
def _jax_events() -> collections.Counter[str]:
    events: collections.Counter[str] = collections.Counter()
    jax.monitoring.register_event_listener(lambda event, **_: events.update([event]))
    return events


def jax_cache_hits() -> int:
    """How many executables JAX's own persistent cache has supplied, since the first such call."""
    return _jax_events()["/jax/compilation_cache/cache_hits"]


def store(entry: Path, executable: jax.stages.Compiled) -> None:
    """Keeps an executable, if it can be kept."""
    with contextlib.suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(executable))
        # JAX links LAPACK while it lowers, so a process that skipped that would crash in the call.
        if b"lapack_" in content or not _source_is_running():
            return
        _make_room(entry.parent, len(content))
        with atomic_write(entry, mode=0o600) as file:
            file.write(_checksum(entry, content) + content)


def _make_room(folder: Path, needed: int) -> None:
    """Deletes the entries that have lain unused the longest, and no file that is not ours."""
    entries = []
    for path in folder.glob(f"*{_SUFFIX}*"):  # with what a killed writer left behind
        with contextlib.suppress(OSError):  # another process may have deleted it
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total = needed + sum(size for _, size, _ in entries)
    for _, size, path in sorted(entries):
        if total <= MOST_BYTES:
            break
        path.unlink(missing_ok=True)
        total -= size
