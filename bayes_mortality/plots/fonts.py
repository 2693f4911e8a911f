"""A system font for names that Matplotlib's own cannot draw, as in Japanese."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text


def add_fallbacks(ax: Axes) -> None:
    for text in ax.findobj(Text):
        if not text.get_text().isascii():
            usual = font_manager.findfont(text.get_fontproperties())
            lacking = frozenset(
                letter for letter in text.get_text() if letter.isalpha() and not _has(usual, letter)
            )
            if lacking and (family := _family_with(lacking)):
                text.set_fontfamily([*text.get_fontfamily(), family])


def _has(path: str, letter: str) -> bool:
    return bool(font_manager.get_font(path).get_char_index(ord(letter)))


@cache
def _family_with(letters: frozenset[str]) -> str | None:
    """The system is searched afresh, since Matplotlib's list may be older than a font."""
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError, NotImplementedError):
            if all(_has(path, letter) for letter in letters):
                font_manager.fontManager.addfont(path)
                return font_manager.get_font(path).family_name
    return None
