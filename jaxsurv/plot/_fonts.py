"""Finds installed fonts for the letters that the chosen font lacks, such as Chinese ones."""

import contextlib
import functools
import re
from collections.abc import Iterable
from typing import Any

from jaxsurv.errors import warn

# These come first, in this order, because each is whole for its script and suits the default font.
_PREFERRED = ("DejaVu Sans", "Sans CJK", "Han Sans", "PingFang", "YaHei", "Hei", "Sans", "Gothic")
_UNREADABLE = (OSError, RuntimeError, ValueError)


def _lacking(path: str, letters: str) -> str:
    from matplotlib.ft2font import FT2Font

    with contextlib.suppress(*_UNREADABLE):
        font = FT2Font(path)
        if font.scalable:
            return "".join(letter for letter in letters if not font.get_char_index(ord(letter)))
    return letters


def _lacking_in_family(family: str, letters: str) -> str:
    from matplotlib.font_manager import FontProperties, findfont

    try:
        path = findfont(FontProperties(family=[family]), fallback_to_default=False)
    except ValueError:
        return letters
    return _lacking(path, letters)


def _search(letters: str) -> tuple[list[str], str]:
    """Families known to matplotlib that have some of the letters, and the letters still lacking."""
    from matplotlib.font_manager import fontManager

    # The same character has a different shape in Japan, Korea and China.
    region = (
        "JP" if re.search("[ぁ-ヺ]", letters) else "KR" if re.search("[가-힣]", letters) else "SC"
    )

    def rank(name: str) -> tuple:
        return [part not in name for part in _PREFERRED], region not in name, len(name), name

    # The Last Resort font claims every letter, and draws a box for each.
    paths = {font.name: font.fname for font in fontManager.ttflist if "Resort" not in font.name}
    found = []
    for name in sorted(paths, key=rank):
        if letters and _lacking(paths[name], letters) != letters:
            found.append(name)
            letters = _lacking_in_family(name, letters)
    return found, letters


@functools.lru_cache(maxsize=1024)
def _fallbacks(letters: str) -> tuple[list[str], str]:
    """As `_search`, but also among the fonts installed since matplotlib made its list."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    found, rest = _search(letters)
    if not rest:
        return found, rest
    for path in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        if _lacking(path, rest) != rest:
            with contextlib.suppress(*_UNREADABLE):
                fontManager.addfont(path)
    return _search(letters)


def fallbacks(families: Iterable[str], text: str) -> tuple[list[str], str]:
    """The families to put after `families` for `text`, and any letters that no font has."""
    letters = "".join(sorted(letter for letter in set(text) if not letter.isascii()))
    for family in families:
        letters = letters and _lacking_in_family(family, letters)
    return _fallbacks(letters) if letters else ([], "")


def supply_fonts(ax: Any) -> None:
    """Gives all the text of an axes the fonts that any of it needs, after those that it has."""
    from matplotlib import rcParams
    from matplotlib.text import Text

    ticks = {axis: axis.get_ticklabels() for axis in (ax.xaxis, ax.yaxis)}
    texts = ax.findobj(Text)
    extra, rest = fallbacks(rcParams["font.family"], "".join(text.get_text() for text in texts))
    if rest:
        warn(
            f"No installed font has the letters {rest[:10]!r}, so they are drawn as boxes. Install"
            " one that does, such as Noto Sans CJK for Chinese, Japanese and Korean.",
            UserWarning,
        )
    if not extra:
        return
    for text in texts:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *extra])))
    # Ticks are made afresh when the view changes, and take their font from the axis.
    for axis, labels in ticks.items():
        if labels:
            axis.set_tick_params(labelfontfamily=labels[0].get_fontfamily())
