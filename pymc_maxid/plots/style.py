"""What all figures share."""

import textwrap
from contextlib import suppress
from functools import cache
from typing import Any

import matplotlib.pyplot as plt
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text

from pymc_maxid.prediction.doubts import in_brief

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def figure(fig: Any, width: float, height: float) -> Any:
    """`fig`, or a new figure of this size in inches."""
    return plt.figure(figsize=(width, height), layout="compressed") if fig is None else fig


def axes(ax: Axes | None, width: float = 6.0, height: float = 4.2) -> Axes:
    return figure(None, width, height).subplots() if ax is None else ax


def literal(text: object) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def _has(font_file: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(font_file).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # a font that is damaged, or gone since it was listed
        return False


@cache
def _upright_fonts() -> list[font_manager.FontEntry]:
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and so misses those installed since.
    for file in sorted(set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(file)
    # "Last Resort" claims every character, and draws a box for each.
    usable = (f for f in manager.ttflist if f.style == "normal" and "Last Resort" not in f.name)
    return sorted(usable, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name))


@cache
def _family_with(character: str) -> str | None:
    return next((font.name for font in _upright_fonts() if _has(font.fname, character)), None)


def keep_glyphs(drawn: Artist) -> None:
    """Let each text fall back on installed fonts for the characters that its own font lacks."""
    for text in drawn.findobj(Text):
        if characters := [c for c in text.get_text() if not c.isascii()]:
            own = font_manager.findfont(text.get_fontproperties())
            others = filter(None, (_family_with(c) for c in characters if not _has(own, c)))
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *others])))


def with_units(what: str, result: Any) -> str:
    units = result.attrs.get("units")
    return literal(f"{what} ({units})" if units not in (None, "", "1") else what)


def doubt_lines(result: Any) -> list[str]:
    words = in_brief(result.attrs, getattr(result, "coords", {}).get("doubts"))
    return textwrap.wrap("; ".join(words), 48)


def mark_convergence(ax: Axes, result: Any) -> None:
    if text := "\n".join(doubt_lines(result)):
        # Below the axis and its label, where the words hide nothing.
        place: dict[str, Any] = {"xy": (1, 0), "xycoords": ("axes fraction", ax.xaxis.label)}
        place |= {"xytext": (0, -2), "textcoords": "offset points", "ha": "right", "va": "top"}
        ax.annotate(text, color=COLOURS[1], size="small", annotation_clip=False, **place)
