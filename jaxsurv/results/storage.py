"""Saving and loading results, as a zip file of JSON and NumPy arrays."""

import dataclasses
import functools
import importlib
import io
import json
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

import jaxsurv
from jaxsurv.errors import DataError
from jaxsurv.files import atomic_write
from jaxsurv.frames import Design, ModelFrame
from jaxsurv.frames.coding import Covariate
from jaxsurv.frames.columns import Factor, Logical, Ordered
from jaxsurv.frames.evaluation import FUNCTIONS
from jaxsurv.frames.expressions import Call, Constant
from jaxsurv.frames.formula import Frailty, Variable
from jaxsurv.frames.time_terms import TimeTerms
from jaxsurv.results.archive import Writer, decode

FORMAT_VERSION = 1
_DOCUMENT = "result.json"

# Every class that a file can ask for, by the name that files use. Results add themselves.
_KINDS: dict[str, type] = {
    "Call": Call,
    "Constant": Constant,
    "Covariate": Covariate,
    "Design": Design,
    "Factor": Factor,
    "Frailty": Frailty,
    "Logical": Logical,
    "ModelFrame": ModelFrame,
    "Ordered": Ordered,
    "TimeTerms": TimeTerms,
    "Variable": Variable,
}


class Storable:
    """The base of every result: a frozen dataclass of plain data.

    Fields hold NumPy arrays, scalars, strings, tuples, lists, dicts, pandas objects, a `Design`,
    other results, or a `ModelFrame`: the one place for training rows, as `save` leaves it out.

    Files hold the names of the class and its fields. So a field is never renamed, one added later
    needs a default, and a renamed class passes its old name: `class New(Storable, kind="Old")`.
    """

    def __init_subclass__(cls, kind: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("jaxsurv."):
            _KINDS[kind or cls.__name__] = cls

    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Writes the result to one file, which `jaxsurv.load` reads in this and later releases.

        The file is replaced whole or not at all.

        Args:
            path: Where to write. No suffix is added.
            include_data: Whether to keep the training rows, which bootstraps and residuals need
                and predictions do not.
        """
        kinds = {cls: kind for kind, cls in _KINDS.items()}
        writer = Writer(functools.partial(_to_record, kinds, include_data))
        document = {
            "format": "jaxsurv",
            "version": FORMAT_VERSION,
            "written_by": jaxsurv.__version__,
            "result": writer.encode(self),
        }
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
            # A bare ZipInfo has a fixed date, so equal results give equal files.
            text = json.dumps(document, allow_nan=False)
            archive.writestr(zipfile.ZipInfo(_DOCUMENT), text, zipfile.ZIP_DEFLATED)
            for number, array in enumerate(writer.arrays):
                large = array.nbytes > 2**30
                with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=large) as out:
                    np.lib.format.write_array(out, array, allow_pickle=False)

    def _for_storage(self) -> Self:
        """What `save` writes, also where this result is a field of another.

        A result that computes something from its training rows on demand, such as a baseline
        hazard, returns a copy that has it in a field.
        """
        return self

    def __getstate__(self) -> dict[str, Any]:
        # What cached properties hold is left behind.
        return fields_of(self)

    def _training_frame(self, purpose: str) -> ModelFrame:
        """The field `_frame`, or an error that says why `purpose` cannot do without it."""
        frame = getattr(self, "_frame", None)
        if frame is None:
            raise ValueError(
                f"{purpose} needs the training rows, and this result was saved without them. "
                "Fit it again, or save it with include_data=True."
            )
        return frame


def read(path: str | os.PathLike[str], modules: Iterator[str]) -> Storable:
    """A saved result. `modules` are imported in turn until each of its kinds has added itself."""
    path = Path(path)
    with path.open("rb") as file:
        try:
            return _read(file, modules)
        except _Unreadable as error:
            raise DataError(f"Cannot load {path}: {error}") from None
        except ImportError:
            raise
        except Exception as error:  # damage shows up in zipfile, zlib, json, NumPy or pandas
            raise DataError(
                f"Cannot load {path}: it is damaged, or is not a file that jaxsurv saved "
                f"({type(error).__name__}: {error})."
            ) from error


class _Unreadable(Exception):
    """The file is whole, but asks for something that this release does not have."""


def _read(file: BinaryIO, modules: Iterator[str]) -> Storable:
    with zipfile.ZipFile(file) as archive:
        document = json.loads(archive.read(_DOCUMENT))
        if document["format"] != "jaxsurv" or document["version"] < 1:
            raise ValueError("unknown format")
        if document["version"] > FORMAT_VERSION:
            raise _Unreadable(
                f"a newer jaxsurv ({document.get('written_by')}) wrote it in format version "
                f"{document['version']}, and this one ({jaxsurv.__version__}) reads up to version "
                f"{FORMAT_VERSION}. Upgrade jaxsurv."
            )

        @functools.cache
        def array(number: int) -> np.ndarray:
            # Reading a member to its end is what makes zipfile check its CRC.
            content = io.BytesIO(archive.read(f"{number}.npy"))
            return np.lib.format.read_array(content, allow_pickle=False)

        result = decode(document["result"], array, functools.partial(_from_record, modules))
    if not isinstance(result, Storable):
        raise ValueError("it holds no result")
    return result


def fields_of(value: Any) -> dict[str, Any]:
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _to_record(
    kinds: dict[type, str], include_data: bool, value: Any
) -> tuple[str, dict[str, Any]] | None:
    if type(value) not in kinds:
        return None
    fields = fields_of(value._for_storage() if isinstance(value, Storable) else value)
    if not include_data:
        fields |= {name: None for name, field in fields.items() if isinstance(field, ModelFrame)}
    return kinds[type(value)], fields


def _from_record(modules: Iterator[str], kind: str, fields: dict[str, Any]) -> Any:
    while kind not in _KINDS:
        if (module := next(modules, None)) is None:
            raise _newer(f"it holds a {kind!r}")
        importlib.import_module(module)
    cls: Any = _KINDS[kind]
    known = cls._fields if issubclass(cls, tuple) else [f.name for f in dataclasses.fields(cls)]
    # An unknown field might change the predictions, so it cannot be ignored.
    if unknown := [name for name in fields if name not in known]:
        raise _newer(f"its {kind} has the field {unknown[0]!r}")
    if cls is Call and fields["function"] not in FUNCTIONS:
        raise _newer(f"its formula calls {fields['function']!r}")
    return cls(**fields)


def _newer(what: str) -> _Unreadable:
    return _Unreadable(
        f"{what}, which jaxsurv {jaxsurv.__version__} does not know. It is damaged, or comes from "
        "a newer release: upgrade jaxsurv."
    )
