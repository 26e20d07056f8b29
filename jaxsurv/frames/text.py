"""Text that may not be what it seems: numbers, dates, identifiers, stray rows and misspellings."""

import contextlib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from jaxsurv.errors import DataError, DataWarning, listing, warn
from jaxsurv.frames.columns import (
    DATE,
    Column,
    Factor,
    Text,
    as_factor,
    by_level,
    describe_text,
    holds_dates,
)
from jaxsurv.frames.rows import Rows

NUMERAL = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
WORDS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_NUMBER = re.compile(r"[<>≤≥(]?\s*[-+−]?[$€£¥]?[.,]?\d[\d.,'’_\s]*([eE][-+]?\d+)?\s*[%$€)]?")
_QUOTED = re.compile(r"""=?['"‘’`][-+]?[\d.,]+['"’]?""")
_MEASURE = re.compile(r"[<>≤≥~]?\s*[-+−]?\d+(?P<fraction>[.,]\d+)*(?P<unit>\s*([^\W\d]|[°%/]).*)")
_PLACEHOLDER = re.compile(r"[-–—.?*]*|#?n\.?/?a\.?|nan|null|none|missing|unknown", re.IGNORECASE)
_MANY_LEVELS = 50


def parse_numerals(column: Column) -> Column:
    """The column's numbers, if it is text that holds nothing else."""
    if isinstance(column, Text) and all(map(NUMERAL.fullmatch, column.levels)):
        return by_level(column, list(map(float, column.levels)), np.nan)
    return column


def _measures(levels: list[str]) -> list[str]:
    """Those that are a number with a unit. Stages such as 2b, and arms beside placebo, are not."""
    found = [match for match in map(_MEASURE.fullmatch, levels) if match]
    units = {match["unit"] for match in found}
    is_sure = len(found) > 4 or (len(found) == len(levels) and all(len(unit) > 1 for unit in units))
    is_measured = any(match["fraction"] for match in found) or (len(units) == 1 and is_sure)
    return [match[0] for match in found] if is_measured else []


def check_factor(column: Factor, name: str, on_purpose: str) -> None:
    """Refuses numbers or identifiers that would become a factor by accident, or warns if unsure."""
    factor = as_factor(column)
    levels = [level.strip() for level in factor.levels if isinstance(level, str)]
    meant = [level for level in levels if not _PLACEHOLDER.fullmatch(level)]
    written = sum(bool(_NUMBER.fullmatch(level)) for level in meant)
    if isinstance(column, Text):
        if 2 * written > len(meant):
            raise DataError(f"{name!r} holds numbers as {describe_text(factor, name)} {on_purpose}")
        measured = 2 * sum(level[:1].isdigit() for level in levels) > len(levels)
        if len(levels) > _MANY_LEVELS and (measured or 2 * len(levels) > len(factor.codes)):
            raise DataError(
                f"{name!r} is text with {len(levels)} distinct values, such as {levels[0]!r}: they"
                " look like measurements, dates or identifiers. Convert the column with"
                " pandas.to_numeric or pandas.to_datetime, or leave it out. An identifier belongs"
                f" in strata(), cluster() or frailty(). {on_purpose}"
            )

    # A few numbers as text beside a label are more likely to be counts, as in 0, 1, 2, 3+.
    numbers = len(factor.levels) - len(levels) + written * (written > 4)
    labels = [level for level in levels if not _NUMBER.fullmatch(level)]
    dressed = [*filter(_QUOTED.fullmatch, meant), *_measures(meant)]
    if holds_dates(factor):
        found = describe_text(factor, name)
    elif dressed and 2 * (len(dressed) + written) > len(meant):
        found = f"numbers with a unit or a quote, such as {dressed[0]!r}. Convert any amounts."
    elif 0 < len(labels) < numbers:
        found = f"numbers beside the label {labels[0]!r}. Replace it with its value, or with NaN."
    else:
        return
    warn(
        f"{name!r} becomes a factor with {len(factor.levels):,} levels, but holds {found}"
        f" {on_purpose}",
        DataWarning,
    )


@contextlib.contextmanager
def naming_stray_rows(columns: Mapping[str, Column], rows: Rows) -> Iterator[None]:
    """Adds to an error about a column the few rows that hold other text than the rest of it."""
    try:
        yield
    except DataError as error:
        for name, column in columns.items():
            if isinstance(column, Text) and re.search(
                rf"(?<!\w){re.escape(name)}(?!\w)", str(error)
            ):
                odd = [
                    not (_NUMBER.fullmatch(level) or DATE.fullmatch(level) or level in WORDS)
                    for level in map(folded, column.levels)
                ]
                stray = by_level(column, odd, False)
                if 0 < 4 * stray.sum() <= len(stray):
                    raise DataError(
                        f"{error} {name!r} holds {column.levels[column.codes[stray][0]]!r} or other"
                        f" stray text only in {rows.name(stray)}. A repeated header, a row of units"
                        " or a shifted column does that: mend the file, and read it again."
                    ) from None
        raise


def check_spelling(factor: Factor, name: str) -> None:
    """Warns of levels that differ only by case, outer spaces or the encoding of a letter."""
    spellings = defaultdict(list)
    for level in as_factor(factor).levels:
        spellings[folded(str(level))].append(level)
    if alike := [listing(group) for group in spellings.values() if len(group) > 1]:
        warn(
            f"{name!r} has levels that differ only by case, outer spaces or Unicode form, and "
            f"they are kept apart: {'; '.join(alike[:5])}. To merge them, use "
            f"data[{name!r}].str.normalize('NFKC').str.strip().str.lower().",
            DataWarning,
        )


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold()
