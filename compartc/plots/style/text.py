"""Numbers and names as a picture shows them."""

import math
import re
from collections.abc import Callable

from compartc.wording import printable


def as_label(text: str, longest: int = 48) -> str:
    """Shorten and escape users' text: to matplotlib, `$` opens mathematics and a leading `_` hides a label."""
    text = shortened(text, longest).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def shortened(text: str, longest: int) -> str:
    """On one line. The middle is what goes, since long names tend to differ at their ends."""
    text = printable(text)
    return text if len(text) <= longest else f"{text[: longest * 2 // 3]}…{text[-(longest // 3 - 1) :]}"


def wrapped_label(text: str, width: int) -> str:
    """As `as_label`, on up to three lines. They break at a space, or else after a bracket or a comma."""
    lines = [""]
    for word in re.findall(r"\S+\s*", shortened(text, 3 * width)):
        for piece in [word] if len(word.rstrip()) <= width else re.split(r"(?<=[(\[,])", word):
            if lines[-1] and len(lines[-1] + piece.rstrip()) > width and len(lines) < 3:
                lines.append("")
            lines[-1] += piece
    return "\n".join(as_label(line.rstrip(), width + width // 4) for line in lines)


def joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def first_of(shown: int, total: int, plural: str) -> str:
    """A note of what is left out, if anything is."""
    return f"the first {shown} of {total:,} {plural}" if shown < total else ""


def short_number(value: float, digits: int = 3) -> str:
    """That many significant digits, or every digit before the point."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "∞" if value > 0 else "−∞"
    size = abs(float(text := f"{value:.{digits}g}"))
    if 1e6 <= size < 1e12:
        text = f"{value / 1e6:.{digits}g} million" if size < 1e9 else f"{value / 1e9:.{digits}g} billion"
    elif 10 ** (digits - 1) <= size < 1e6:
        text = f"{value:,.0f}"
    return text.replace("-", "−")


def difference_text(value: float, digits: int = 3) -> str:
    return "unknown" if math.isnan(value) else "+" * bool(value > 0) + short_number(value, digits)


def with_interval(value: float, low: float, high: float, text: Callable[[float, int], str] = short_number) -> str:
    """Such as `2.5 (2.31 to 2.74)`, with up to six digits where three would not tell the ends apart."""
    digits = next((n for n in range(3, 7) if short_number(low, n) != short_number(high, n)), 3)
    texts = [text(each, digits) for each in (value, low, high)]
    return texts[0] if len(set(texts)) == 1 else "{} ({} to {})".format(*texts)
