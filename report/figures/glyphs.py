"""Letters that a figure's font lacks, such as Chinese ones in matplotlib's default."""

import warnings
from typing import TYPE_CHECKING

from ...data_schemas.core.errors import listing, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.text import Text


def _missing_letters(text: "Text") -> set[str]:
    from matplotlib import font_manager

    letters = {letter for letter in text.get_text() if not letter.isascii()}
    for family in text.get_fontfamily() if letters else ():
        (wanted := text.get_fontproperties().copy()).set_family(family)
        font = font_manager.get_font(font_manager.findfont(wanted))
        letters = {letter for letter in letters if not font.get_char_index(ord(letter))}
    return letters


def check_letters(figure: "Figure") -> "Figure":
    """The figure, after one warning of ours in place of matplotlib's for each missing letter."""
    from matplotlib.text import Text

    texts = [each for each in figure.findobj(Text) if isinstance(each, Text)]
    if lacking := sorted({letter for text in texts for letter in _missing_letters(text)}):
        warn(
            [
                f"The figure's font lacks {listing(lacking)}, so those will show as boxes. Add a "
                'font that has them to matplotlib.rcParams["font.family"], or give other labels.'
            ]
        )
        # matplotlib's come later, whenever the figure is drawn.
        codes = "|".join(str(ord(letter)) for letter in lacking)
        warnings.filterwarnings("ignore", rf"Glyph ({codes}) .* missing from", UserWarning)
    return figure
