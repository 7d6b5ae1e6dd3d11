"""Plain spellings, for a terminal that cannot show the field's notation."""

import codecs
import io
import sys
import unicodedata

_SPELLED = {
    "κ": "kappa", "γ": "gamma", "σ": " sigma", "μ": "mu", "χ": "chi", "ℓ": "l", "′": "'", "″": '"',
    "°": " deg", "²": "^2", "×": "x", "±": "+/-", "−": "-", "–": "-", "≤": "<=", "≥": ">=",
    "…": "...", "·": "-", "☉": "sun", "Ω": "Omega",
}  # fmt: skip


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    plain = (
        _SPELLED.get(c)
        or unicodedata.normalize("NFKD", c).encode("ascii", "ignore").decode()
        or "?"
        for c in error.object[error.start : error.end]
    )
    return "".join(plain), error.end


def use_plain_characters_if_needed() -> None:
    codecs.register_error("massdist", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="massdist")
