"""Sets the plain sentences of the terminal as HTML, with code, powers, subscripts and powers of ten.

The sentences may quote a user's file, so everything is escaped, and only the tags made here are markup.
"""

import re

from markupsafe import Markup, escape

_PIECES = re.compile(
    r"`(?P<code>[^`]+)`"
    r"|(?<![\w.])(?P<mantissa>\d+(?:\.\d+)?)e(?P<sign>[+-])0*(?P<power>\d+)(?![\w]|\.\w)"
    r"|(?<=[\w)])\^(?:\((?P<bracketed>[^()]+)\)|(?P<exponent>[-−]?\w+(?:\.\d+)?))"
    r"|(?P<subscript>(?<=\b[^\W\d])_c|(?<=Δ)c)\b"
    r"|(?P<minus>(?<![^\s(\[])-(?=\d))"
)


def typeset_text(text: str) -> Markup:
    """The text as HTML. For example, `1e+06` becomes 10⁶, and `N^-0.5` gets a superscript."""
    parts, end = [], 0
    for match in _PIECES.finditer(text):
        parts += [escape(text[end : match.start()]), _set(match)]
        end = match.end()
    return Markup("").join([*parts, escape(text[end:])])


def _set(match: re.Match[str]) -> Markup:
    if match["code"]:
        return Markup("<code>{}</code>").format(match["code"])
    if match["mantissa"]:
        factor = "" if match["mantissa"] == "1" else f"{match['mantissa']}\u202f×\u202f"
        return Markup("{}10<sup>{}{}</sup>").format(factor, "−" * (match["sign"] == "-"), match["power"])
    if match["subscript"]:
        return Markup("<sub>c</sub>")
    if match["minus"]:
        return Markup("−")
    return Markup("<sup>{}</sup>").format((match["bracketed"] or match["exponent"]).replace("-", "−"))
