"""From bytes to text, without guessing at a code page where the guess would show."""

import codecs
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from mcuq.base.messages import StudyError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PAGES = {
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1253": "Greek",
    "cp1251": "Cyrillic",
    "cp1254": "Turkish",
    "cp1257": "Baltic",
    "gbk": "Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
    "cp850": "DOS",
    "mac_roman": "Mac",
}
# The European Windows code pages agree on these signs. Some have letters in place of ² and ³, but none ends m² or ft³.
_SIGNS = re.compile(r"(?<![^\x00-\x7f])(?:[°µ±·‰–—\xa0]|(?:(?<=[ms])|(?<=ft)|(?<=in))[²³](?![a-z]))(?![^\x00-\x7f])")
_COMMENT = re.compile(r"""^[ \t]*#.*|#[^"'#\n]*$""", re.MULTILINE)
_START_BYTES = 2000  # searched for the zero bytes of UTF-16
_GUESSED_LINES = 200  # from which the likeliest code page is guessed
_SHOWN_CHARACTERS = 24  # of a word in a message


@dataclass(frozen=True)
class Doubt:
    """A file whose code page is unknown. Its numbers are safe, but not all of its letters."""

    message: str
    known: tuple[str, ...] = ()  # words that the study spells the same way

    def touches(self, text: str) -> bool:
        """Whether this text might read otherwise in the right code page."""
        for word in self.known:
            text = text.replace(word, "")
        return not _SIGNS.sub("", text).isascii()


class Decoded(NamedTuple):
    """The text of a file."""

    text: str
    encoding: str  # its name, for the user
    doubt: Doubt | None = None


def decode_text(raw: bytes, encoding: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the given encoding, with no byte-order mark.

    A file in an unknown code page is refused, unless it leaves ASCII only in # comments and signs such as ° and µ.
    """
    text, _, doubt = decode(raw, encoding)
    if doubt and (line := _doubtful_line(_COMMENT.sub("", text), doubt)):
        raise StudyError(f"line {line} is not UTF-8 text, and its code page is unknown. Save the file as UTF-8.")
    return text


def decode(raw: bytes, encoding: str | None, words: Collection[str] = ()) -> Decoded:
    """The text, its encoding's name, and any doubt. `words` that the text should hold help to tell the code page."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    name = marked or encoding or _unmarked_utf16(raw)
    if name:
        try:
            return Decoded(raw.decode(name).lstrip("\ufeff"), name.upper().replace("-SIG", " with BOM"))
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise StudyError(f"line {line} is not valid in the encoding {name}. Save the file as UTF-8.") from None
        except (LookupError, ValueError):
            raise StudyError(f'encoding = "{name}" is unknown. Examples: {", ".join(_PAGES)}, utf-8, utf-16.') from None
    with suppress(UnicodeDecodeError):
        return Decoded(raw.decode("utf-8"), "UTF-8")
    return _legacy(raw, tuple(word for word in words if not word.isascii()))


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every second byte of ASCII text is zero."""
    even = raw[0:_START_BYTES:2]
    odd = raw[1:_START_BYTES:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _western(raw: bytes) -> str:
    return raw.decode("cp1252", "replace")


def _depends_on_page(raw: bytes) -> bool:
    return Doubt("").touches(_western(raw))


def _doubtful_line(text: str, doubt: Doubt) -> int:
    return next((number for number, line in enumerate(text.split("\n"), 1) if doubt.touches(line)), 0)


def _legacy(raw: bytes, words: tuple[str, ...]) -> Decoded:
    """Read bytes that are not UTF-8."""
    # Only the lines beyond ASCII can tell code pages apart.
    lines = [(number, line) for number, line in enumerate(raw.splitlines(), 1) if not line.isascii()]
    if not any(_depends_on_page(line) for _, line in lines):
        return Decoded(_western(raw), "Windows code page")
    sample = b"\n".join(line for _, line in lines)
    readings = {}
    for page in _PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = sample.decode(page)
    # The pages in which most of the study's words appear are the candidates.
    hits = {page: sum(word in text for word in words) for page, text in readings.items()}
    if most := max(hits.values()):
        readings = {page: text for page, text in readings.items() if hits[page] == most}
        page = next(iter(readings))
        settled = len(set(readings.values())) == 1
        return Decoded(raw.decode(page), page, None if settled else Doubt(_choices(lines, readings), words))
    return _mostly_utf8(raw) or Decoded(_western(raw), "unknown code page", Doubt(_choices(lines, readings)))


def _mostly_utf8(raw: bytes) -> Decoded | None:
    """The text of a file that has more letters in UTF-8 than stray bytes. Each stray byte becomes U+FFFD."""
    escaped = raw.decode("utf-8", "surrogateescape")  # which turns stray bytes into U+DC80 to U+DCFF
    strays = re.findall("[\udc80-\udcff]", escaped)
    if len(re.findall("[^\x00-\x7f\udc80-\udcff]", escaped)) <= len(strays):
        return None
    line = escaped.count("\n", 0, escaped.index(strays[0])) + 1
    text = re.sub("[\udc80-\udcff]", "\ufffd", escaped)
    known = tuple(set(text) - {"\ufffd"})
    message = f"The file mixes encodings: line {line} has a letter that is not UTF-8. Type it again and save."
    return Decoded(text, "UTF-8", Doubt(message, known))


def _choices(lines: list[tuple[int, bytes]], readings: dict[str, str]) -> str:
    """Show one word of the file in each likely code page, so that its author can pick."""
    from charset_normalizer import from_bytes

    likely = from_bytes(b"\n".join(line for _, line in lines[:_GUESSED_LINES]), cp_isolation=list(readings)).best()
    first = codecs.lookup(likely.encoding).name if likely else ""
    words = ((number, word) for number, line in lines for word in re.split(rb"[,;\t]", line) if not word.isascii())
    number, word = next((pair for pair in words if _depends_on_page(pair[1])), lines[0])
    shown: dict[str, str] = {}
    for page in sorted(readings, key=lambda page: codecs.lookup(page).name != first):
        shown.setdefault(word.decode(page, "replace").strip()[:_SHOWN_CHARACTERS], page)
    options = "; ".join(f'"{page}" ({_PAGES[page]}) gives "{text}"' for text, page in shown.items())
    return f"The file is not UTF-8. Save it as UTF-8, or set encoding to its code page. On line {number}, {options}."
