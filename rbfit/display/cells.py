"""Text in a CSV file that a spreadsheet must not run as a formula, whichever separator it splits the lines at."""

import re

from rbfit.display.text import printable

# The apostrophe is among them so that no two texts come out alike. ", -0.2" is a number in a sentence.
_FORMULA = re.compile(r"""([,;|]["\s]*+)(?!(?<= )[-+]\d)(?=[=+@'-])""")


def without_formulas(text: str) -> str:
    """With an apostrophe wherever a separator within the text would begin a formula."""
    return _FORMULA.sub(r"\1'", printable(text))


def as_text(cell: str) -> str:
    """A spreadsheet would run a name such as =A1.csv as a formula, and read 007 as a number."""
    text = without_formulas(cell)
    stays_text = (
        text[:1].isalpha() and text.upper() not in ("TRUE", "FALSE") or text.startswith(("/", "./", "../", "_"))
    )
    return text if stays_text or not text else "'" + text
