"""A self-contained HTML page of sections, and the files of its tables and figures."""

import base64
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any
from urllib.parse import quote

from mcuq.base.messages import Notice, of_severity
from mcuq.report.escaping import file_stem, for_html, visible
from mcuq.report.picture import Picture
from mcuq.report.table import Table
from mcuq.results.records import Provenance


@dataclass(frozen=True)
class Bullets:
    """A list of sentences. `kind` is "" or "findings"."""

    items: Sequence[str]
    kind: str = ""


@dataclass(frozen=True)
class Fold:
    """Blocks that are closed until the reader opens them."""

    summary: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Beside:
    """Blocks side by side, where the screen is wide enough."""

    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Markup:
    """HTML that goes in as it is, so users' text in it must have been through `for_html`."""

    html: str
    tables: Sequence[Table] = ()  # to be saved, and linked below it


Block = str | Table | Picture | Bullets | Fold | Beside | Markup | None  # a str is a paragraph


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. A section with nothing in it is left out."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """`scripts` names files of this package, which find `data` as JSON in the element #data."""

    title: str
    sections: Sequence[Section]
    subtitle: str = ""
    description: str = ""
    scripts: Sequence[str] = ()
    data: Any = None

    def files(self, name: str = "report.html") -> dict[str, str | bytes]:
        """The page first, then figures/ and tables/: what `folder.write_files` takes."""
        from jinja2 import Environment

        writer = _Writer()
        anchors = {"data"}
        bodies = [(section.title, writer.blocks(section.blocks)) for section in self.sections]
        script = "\n".join(map(resource, self.scripts))
        template = Environment(autoescape=True, trim_blocks=True).from_string(resource("page.html.j2"))
        page = template.render(
            page=self,
            sections=[(file_stem(title.lower(), anchors), title, body) for title, body in bodies if body],
            style=resource("page.css"),
            script=script,
            digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            data=json.dumps(self.data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        )
        return {name: visible(page), **writer.files}


def resource(name: str) -> str:
    return files("mcuq.report").joinpath(name).read_text(encoding="utf-8")


def warnings_section(warnings: Sequence[Notice]) -> Section:
    return Section("Warnings", [Markup(warnings_html(warnings))])


def warnings_html(notices: Sequence[Notice]) -> str:
    """The warnings, and then the notes."""
    lists = []
    for severity, opening in (("warning", "<ul class=warnings>"), ("note", "<p><strong>Notes</strong></p><ul>")):
        chosen = of_severity(notices, severity)
        items = "".join(f"<li><code>{for_html(item.code)}</code> {for_html(item.message)}</li>" for item in chosen)
        lists.append(items and f"{opening}{items}</ul>")
    return "".join(lists)


def provenance_section(provenance: Provenance, facts: Sequence[tuple[str, str]] = ()) -> Section:
    """`facts` are such as ("seed", "1")."""
    versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    tables = [
        Table("", "", ["setting", "value"], [*facts, ("evaluator", provenance.evaluator), ("versions", versions)]),
        Table("", "", ["file", "SHA-256"], list(provenance.files.items())),
        Table("", "", ["model", "source"], list(provenance.models.items())),
    ]
    return Section("Provenance", tables)


class _Writer:
    """Turns blocks into HTML, and gathers their files on the way."""

    def __init__(self) -> None:
        self.files: dict[str, str | bytes] = {}
        self._taken: dict[str, set[str]] = {"figures": set(), "tables": set()}

    def blocks(self, blocks: Sequence[Block]) -> str:
        return "\n".join(filter(None, map(self._block, blocks)))

    def _block(self, block: Block) -> str:
        match block:
            case str() if block:
                return f"<p>{for_html(block)}</p>"
            case Table() if block.rows:
                return f"<div class=block>{block.html()}{self._table_links(block)}</div>"
            case Picture():
                source = "data:image/svg+xml;base64," + base64.b64encode(block.svg.encode()).decode()
                links = self._links("figures", block.name, {"svg": block.svg, "png": block.png})
                caption = f"<figcaption>{for_html(block.caption)} {links}</figcaption>"
                return f'<figure><img alt="{for_html(block.title)}" src="{source}">{caption}</figure>'
            case Bullets() if block.items:
                items = "".join(f"<li>{for_html(item)}</li>" for item in block.items)
                return f'<ul class="{for_html(block.kind)}">{items}</ul>'
            case Fold():
                inner = self.blocks(block.blocks)
                return inner and f"<details><summary>{for_html(block.summary)}</summary>{inner}</details>"
            case Beside():
                inner = self.blocks(block.blocks)
                return inner and f"<div class=beside>{inner}</div>"
            case Markup():
                return block.html + "".join(map(self._table_links, block.tables))
        return ""

    def _table_links(self, table: Table) -> str:
        if not table.name:
            return ""
        return self._links("tables", table.name, {"csv": table.csv(), "md": table.markdown(), "tex": table.latex()})

    def _links(self, folder: str, name: str, contents: dict[str, str | bytes]) -> str:
        stem = f"{folder}/{file_stem(name, self._taken[folder])}"
        self.files |= {f"{stem}.{suffix}": content for suffix, content in contents.items()}
        links = " ".join(f'<a href="{quote(stem)}.{suffix}">.{suffix}</a>' for suffix in contents)
        return f"<span class=files>{for_html(stem)} {links}</span>"
