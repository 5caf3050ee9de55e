"""One HTML file that needs nothing else. Whatever is not `Html` is text, and is escaped."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fsw import __version__
from fsw.ground.terminal.output import new_text_file

FOLDER = Path(__file__).parent


class Html(str):
    """Markup that this package made."""


def tag(name: str, /, *children: Any, **attributes: Any) -> Html:
    """tag("p", "a < b", class_="note"). None stands for no child, or no attribute."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{_inner(children)}</{name}>")


def _inner(children: Iterable[Any]) -> str:
    return "".join(
        child if isinstance(child, Html) else html.escape(str(child))
        for child in children
        if child is not None
    )


def section(title: str, note: str | None, *children: Any) -> Html:
    return tag("section", tag("h2", title), tag("p", note, class_="note") if note else None, *children)


def verdict(status: str, headline: str, *lines: Any) -> Html:
    """The box at the top. `status` is "good", "warning" or "bad"."""
    return tag(
        "div", tag("strong", headline), *(tag("p", line) for line in lines), class_=f"verdict {status}"
    )


def marked(status: str, text: Any) -> Html:
    return tag("span", text, class_=f"mark {status}")


def figures(*entries: tuple[str, str]) -> Html:
    """A row of (title, value) tiles."""
    return tag("dl", *(tag("div", tag("dt", title), tag("dd", value)) for title, value in entries))


def table(titles: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", title) for title in titles)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def folded(title: str, *children: Any) -> Html:
    return tag("details", tag("summary", title), *children)


def number(value: Any, unit: str = "", digits: int = 3) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        return "–"
    text = f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e12 else f"{value:.{digits}g}"
    return text + (unit if unit in ("", "°") else f" {unit}")


def label(text: Any) -> str:
    """A user's text for a plot, where plotly would obey tags and templates."""
    return html.escape(str(text), quote=False).replace("%{", "%\u200b{")


def plot(figure: Any, linked: bool = False) -> Html:
    """A plotly figure, or a dict of `data` and `layout`. Linked plots zoom together along x."""
    from plotly.io.json import to_json_plotly

    plain = figure if isinstance(figure, dict) else figure.to_dict()
    layout = {key: value for key, value in plain.get("layout", {}).items() if key != "template"}
    text = to_json_plotly({"data": plain["data"], "layout": layout}, engine="json").replace("<", "\\u003c")
    return tag(
        "div",
        tag("script", Html(text), type="application/json"),
        class_="plot linked" if linked else "plot",
        style=f"height: {int(layout.get('height', 340))}px",
    )


def page(title: str, *children: Any) -> Html:
    from plotly.offline import get_plotlyjs

    style, theme, start = (
        (FOLDER / name).read_text(encoding="utf-8") for name in ("page.css", "theme.js", "page.js")
    )
    scripts = [get_plotlyjs().replace("\r", ""), theme, start]
    # The browser runs these scripts and no others, and fetches nothing.
    hashes = " ".join(
        f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
        for script in scripts
    )
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {hashes}"
    head = Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">'
    )
    body = tag(
        "body",
        tag("main", tag("h1", title), *children, tag("footer", f"Made by gyrostat {__version__}")),
        *(tag("script", Html(script)) for script in scripts),
    )
    document = tag("html", tag("head", head, tag("title", title), tag("style", Html(style))), body, lang="en")
    return Html(f"<!doctype html>\n{document}\n")


def write_page(path: Path, title: str, *children: Any, overwrite: bool = False) -> None:
    with new_text_file(path, overwrite) as file:
        file.write(page(title, *children))
