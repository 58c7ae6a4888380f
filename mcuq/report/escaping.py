"""Users' text, written so that each format takes it as text."""

import html
import re
import unicodedata

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# An underscore inside a word and the > of an ordinary sentence mean nothing to Markdown, and stay readable.
_MARKDOWN = re.compile(r"[\\`*\[\]<|$~&^@]|(?<![^\W_])_|_(?![^\W_])|^[#>+=-]|:(?=//)|(?<=www)\.")
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau"
_LETTERS = dict(enumerate([*_GREEK.split(), "upsilon", "phi", "chi", "psi", "omega"], ord("α")))
_LATEX = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "#$%&_{}"},
        **{sign: "{" + sign + "}" for sign in "[]*"},  # at the start of a row, \\ would take these as its options
        **{chr(code): f"$\\{name}$" for code, name in _LETTERS.items() if name != "omicron"},
        **{sign: f"$\\{_LETTERS[ord(sign.lower())].title()}$" for sign in "ΓΔΘΛΞΠΣΥΦΨΩ"},
        **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
        **{sign: f"$^{{{plain}}}$" for sign, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)},
        **{sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
        **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\`{}"},
        **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": "$-$", "…": r"\dots{}"},
        **{"–": r"\textendash{}", "\N{OHM SIGN}": r"$\Omega$", "℃": r"$^\circ$C", "∆": r"$\Delta$"},
        **{"±": r"$\pm$", "×": r"$\times$", "°": r"$^\circ$", "µ": r"$\mu$", "·": r"$\cdot$", "∞": r"$\infty$"},
        **{"≈": r"$\approx$", "≤": r"$\le$", "≥": r"$\ge$", "→": r"$\to$", "√": r"$\surd$", "†": r"\dag{}"},
    }
)


def visible(text: str) -> str:
    """Control characters, which XML forbids, as their escapes."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    return " ".join(visible(text).split())


def for_html(text: str) -> str:
    return html.escape(visible(text))


def for_spreadsheet(text: str) -> str:
    """An apostrophe before what a spreadsheet would run as a formula. A signed number stays a number."""
    text = visible(text)
    is_formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r", "\n"))
    return "'" + text if is_formula and not _NUMBER.fullmatch(text) else text


def for_markdown(text: str) -> str:
    text = one_line(text)
    return text if _NUMBER.fullmatch(text) else _MARKDOWN.sub(lambda match: "\\" + match[0], text)


def for_latex(text: str) -> str:
    return re.sub("(?<=-)(?=-)", "{}", one_line(text).translate(_LATEX))


def latex_numbers(text: str) -> str:
    """Text whose numbers get true minus signs and powers of ten."""
    parts = re.split(r"([+-]?[0-9][0-9.]*)(?:e([+-]?[0-9]+))?", text)
    written = []
    for before, number, power in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        written += [before.translate(_LATEX), f"${number}\\times10^{{{int(power)}}}$" if power else f"${number}$"]
    return "".join(written) + parts[-1].translate(_LATEX)


def file_stem(name: str, taken: set[str]) -> str:
    """A name that any file system takes, unlike those in `taken` even where case is ignored. It joins them."""
    stem = re.sub(r"[^\w-]+", "-", unicodedata.normalize("NFKC", name)).strip("-")[:48] or "unnamed"
    if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", stem):  # devices on Windows
        stem += "_"
    unique = stem
    number = 1
    while unique.casefold() in taken:
        number += 1
        unique = f"{stem}-{number}"
    taken.add(unique.casefold())
    return unique
