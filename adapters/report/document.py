"""A page of text, tables and plots, with the plots as files beside it. It has no script and fetches nothing."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from html import escape
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from fadecast.adapters.report.style import rendered
from fadecast.controller.basics.files import replacing

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2733; background: white; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; font-size: 1.2rem }
img { max-width: 100% }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .9rem; text-align: right; border-bottom: 1px solid #d9dee4 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.wide { overflow-x: auto }
.wide td, .wide th { white-space: nowrap }
"""


class Section(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


class Document(NamedTuple):
    """`opening` and `closing` are HTML. All else is plain text."""

    title: str
    opening: Sequence[str]
    sections: Sequence[Section]
    closing: Sequence[str] = ()


@contextmanager
def writing(
    out: Path, name: str, kind: str, inputs: Sequence[Path | str]
) -> Iterator[Callable[[Document], list[Path]]]:
    """Yield what writes the page, and returns its path and then the images'. `name` is the page's in a folder `out`.

    The page is opened at once, so that a wrong path shows before the long work.
    """
    if out.is_dir() or not (out.suffix or out.exists()):
        out.mkdir(parents=True, exist_ok=True)
        out /= name
    with ExitStack() as stack:
        file = stack.enter_context(replacing(out, inputs))

        def write(document: Document) -> list[Path]:
            pictures = [rendered(section.figure) for section in document.sections]
            images = [out.with_name(f"{out.stem}-{section.name}.{kind}") for section in document.sections]
            for path, section, picture in zip(images, document.sections, pictures, strict=True):
                image = stack.enter_context(replacing(path, inputs))
                image.write(picture if kind == "png" else rendered(section.figure, kind))
            file.write(_html(document, pictures).encode())
            return [out, *images]

        yield write


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(titles: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    lines = ("".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows)
    return '<div class="wide"><table>' + "".join(f"<tr>{line}</tr>" for line in (head, *lines)) + "</table></div>"


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return escape(value)
    return "none" if value is None else f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _html(document: Document, pictures: Sequence[bytes]) -> str:
    body = [f"<h1>{escape(document.title)}</h1>", *document.opening]
    for (_, heading, caption, _), png in zip(document.sections, pictures, strict=True):
        picture = f'<img alt="{escape(heading)}" src="data:image/png;base64,{b64encode(png).decode()}">'
        body += [f"<h2>{escape(heading)}</h2>", paragraph(caption), picture]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
    head += f"<title>{escape(document.title)}</title><style>{_STYLE}</style>"
    start = '<!doctype html><html lang="en">', f"<head>{head}</head><body>"
    return "\n".join([*start, *body, *document.closing, "</body></html>\n"])
