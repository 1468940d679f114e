"""Any text as LaTeX that pdfLaTeX sets without further packages."""

# ruff: noqa: RUF001

from __future__ import annotations

import re
import unicodedata
import warnings

from ...errors import InputError

LATEX_ESCAPES = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",  # after the \\ that ends a row, LaTeX would read [ and * as arguments
    "*": "{*}",
}
#: Unicode characters, and the LaTeX commands that set them in mathematics mode.
MATHEMATICS = {
    "αβγδεζηθικλμνξοπρςστυφχψω": r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota "
    r"\kappa \lambda \mu \nu \xi o \pi \rho \varsigma \sigma \tau \upsilon \varphi \chi \psi "
    r"\omega",
    "ΓΔΘΛΞΠΣΥΦΨΩ": r"\Gamma \Delta \Theta \Lambda \Xi \Pi \Sigma \Upsilon \Phi \Psi \Omega",
    "ΑΒΕΖΗΙΚΜΝΟΡΤΧ": " ".join(rf"\mathrm{{{letter}}}" for letter in "ABEZHIKMNOPTX"),
    "ϵϑϕϖϱµℓ∆": r"\epsilon \vartheta \phi \varpi \varrho \mu \ell \Delta",
    "∞∇∂√∫∑∈→←↔−": r"\infty \nabla \partial \surd \int \sum \in \to \gets \leftrightarrow -",
    "≤≥≠≈∼≪≫∝±×·⋅": r"\le \ge \ne \approx \sim \ll \gg \propto \pm \times \cdot \cdot",
    "‖⊗∩∪⊂°′": r"\| \otimes \cap \cup \subset {}^\circ {}'",
}
SYMBOLS = {
    symbol: word
    for symbols, words in MATHEMATICS.items()
    for symbol, word in zip(symbols, words.split(), strict=True)
}
#: Beyond these, a character needs another engine or a package.
LATIN = re.compile("[ -~¡-žȘ-ț–—‘’“”…•€‰]")
NOT_IN_THE_DEFAULT_FONT = "«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų"
#: What follows the dollar sign of a price: a number, and plain text up to a $ that starts a word.
PRICE = r"\d(?:[^$\\^]|\\[^a-zA-Z])*(?:\$\d|\s\$\w|\s\$\\)"
FORMULA = rf"\$(?!{PRICE})(?:\\.|[^$\\])+\$|\\\(.*?\\\)|" + r"\\ensuremath\{(?:[^{}]|\{[^{}]*\})*\}"
#: This matches the LaTeX markup in a user's caption or heading, which must not be escaped.
MARKUP = re.compile(
    rf"({FORMULA}|\\(?:\w*ref|\w*cite\w*|label|url)(?:\[.*?\])*\{{.*?\}}|\\.|[{{}}~\[*])", re.DOTALL
)


def _beyond_ascii(symbol: str) -> str:
    if symbol.isspace() or unicodedata.category(symbol) == "Cc":
        return " "
    if symbol in SYMBOLS:
        return rf"\ensuremath{{{SYMBOLS[symbol]}}}"
    position = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(symbol).split(" ")[0])
    if position:
        base = unicodedata.normalize("NFKC", symbol)
        return rf"\ensuremath{{{{}}{position}{{{_beyond_ascii(base[0])}{base[1:]}}}}}"
    if not LATIN.match(symbol) or symbol in NOT_IN_THE_DEFAULT_FONT:
        warnings.warn(
            f"pdfLaTeX cannot set {symbol!r} without a package for it. It is written as it is.",
            stacklevel=2,
        )
    return symbol


def _literal(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(symbol) or _beyond_ascii(symbol) for symbol in text)


def escaped(text: str) -> str:
    """Text that is to appear just as it is."""
    plain = _literal(unicodedata.normalize("NFC", text))
    return re.sub(r"-(?=-)|[!?](?=`)", r"\g<0>{}", plain)  # these would join as a ligature


def authored(text: str) -> str:
    """A caption or a heading. It may be LaTeX, but a bare % or _ stands for itself."""
    parts = MARKUP.split(unicodedata.normalize("NFC", text))
    for markup in parts[1::2]:
        if markup in (r"\(", r"\)"):
            raise InputError(f"The {markup} in {text!r} lacks its other half.")
    for whole in (text, *filter(re.compile(FORMULA, re.DOTALL).match, parts[1::2])):
        braces = "".join(re.findall("[{}]", re.sub(r"\\.", "", whole)))
        while "{}" in braces:
            braces = braces.replace("{}", "")
        if braces:
            raise InputError(f"The braces in {whole!r} do not match. For a bare one, write \\{{.")
    parts[::2] = map(_literal, parts[::2])
    parts[1::2] = map(_markup, parts[1::2])
    return "{}" * text.lstrip().startswith(("[", "*")) + "".join(parts)


def _markup(latex: str) -> str:
    """Even here % would start a comment. An & belongs only in a matrix or in a label's name."""
    bare = "%#" if r"\begin" in latex or re.match(r"\\\w*(ref|label)", latex) else "%#&"
    safe = re.sub(rf"(\\.)|[{bare}]", lambda found: found[1] or "\\" + found[0], latex)
    return "".join(map(_beyond_ascii, safe))
