"""The list of the files that mcuq wrote in a folder. Each page has its own, so run, compare and plan can share one."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

# Whatever a list says, it can only name a file of ours in the folder itself, in figures/ or in tables/.
NAME = re.compile(r"(figures/|tables/)?[\w-]+\.(html|json|csv|md|tex|svg|png)")
BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def list_name(page: str) -> str:
    """For report.html it is .mcuq-report.json."""
    return f".mcuq-{Path(page).stem}.json"


def digest(content: bytes) -> str:
    """Blind to line ends and the byte-order mark, which Git and editors change without the user's meaning to."""
    return hashlib.sha256(content.removeprefix(BYTE_ORDER_MARK).replace(b"\r\n", b"\n")).hexdigest()


def list_bytes(digests: Mapping[str, str]) -> bytes:
    return json.dumps({"format": 1, "files": digests}, indent=1).encode()


def read_list(folder: Path, page: str) -> dict[str, str] | None:
    """The digest of each file as it was written, by its name. None where the list is absent or damaged."""
    try:
        entries = json.loads((folder / list_name(page)).read_bytes())["files"].items()
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return None
    return {name: str(value) for name, value in entries if NAME.fullmatch(name)}
