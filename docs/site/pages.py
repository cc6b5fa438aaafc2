"""From a notebook or a page of the manual to the Markdown that Zensical reads, with the mathematics typeset."""

import base64
import html
import json
import re
from pathlib import Path
from typing import Any

from math_core import LatexError, LatexToMathML

CODE = r"(?P<code>(?P<ticks>`+).+?(?P=ticks))"
FORMULA = r"(?<!\\)\$\$(?P<block>.+?)\$\$|(?<!\\)\$(?P<inline>[^\s$][^$]*?)\$"
LINK = r"\]\((?!\w+:)(?P<file>[^#)\s]*)(?:#(?P<anchor>(?:[^()\s]|\([^()\s]*\))+))?\)"
CONVERTER = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)


def anchor(heading: str, separator: str = "-") -> str:
    """One spelling for a heading and for Jupyter's and GitHub's links to it."""
    return re.sub(r"[\s-]+", separator, re.sub(r"[^\w\s-]", "", heading).strip().lower())


def typeset(tex: str, block: bool) -> str:
    numbered = re.sub(r"\\tag\{(.*?)\}", r"\\qquad\\text{(\1)}", tex)  # Jupyter takes a tag in any formula
    try:
        mathml = CONVERTER.convert_with_local_state(numbered, displaystyle=block)
    except LatexError as error:
        raise ValueError(f"cannot typeset {tex!r}: {error}") from None
    inert = re.sub(r"[*_|`\\\[\]]", lambda sign: f"&#{ord(sign[0])};", mathml)  # Markdown would read these
    return f'<span class="{"equation" if block else "formula"}">{inert}</span>'


def prose(text: str) -> str:
    """Markdown with its formulas as MathML, and its links to notebooks turned to their pages."""

    def replace(match: re.Match[str]) -> str:
        if match["code"]:
            return match[0]
        if tex := match["block"] or match["inline"]:
            return typeset(tex, block=bool(match["block"]))
        place = f"#{anchor(match['anchor'])}" if match["anchor"] else ""
        return f"]({re.sub(r'[.]ipynb$', '.md', match['file'])}{place})"

    return re.sub(f"{CODE}|{FORMULA}|{LINK}", replace, text, flags=re.S)


def output(shown: dict[str, Any], picture: Path) -> str:
    """One output in its richest form that needs no kernel. A picture is saved as `picture`."""
    data = {kind: "".join(value) for kind, value in shown.get("data", {}).items() if "json" not in kind}
    if "image/png" in data:
        picture.write_bytes(base64.b64decode(data["image/png"]))
        return f"![The picture that the code above draws]({picture.name})"
    if "text/html" in data:
        return f'<div class="output">\n{data["text/html"]}\n</div>'
    if "text/markdown" in data:
        return prose(data["text/markdown"])
    if any("widget" in kind for kind in shown.get("data", {})):
        return ""
    text = data.get("text/plain") or "".join(shown.get("text", ""))
    return f'<pre class="output">{html.escape(text.rstrip())}</pre>' if text.strip() else ""


def code(source: str) -> str:
    """A cell without nbdev's directives. One that is exported gets a class of its own."""
    directives = re.findall(r"^#\| *(\w+)", source, re.M)
    body = re.sub(r"^#\|.*\n?", "", source, flags=re.M).strip()
    style = " .exported" if {"export", "exporti"} & set(directives) else ""
    return f"`````{{.python{style}}}\n{body}\n`````" if body and "hide" not in directives else ""


def notebook(text: str, page: Path) -> str:
    """The Markdown of a notebook, from its stored outputs. Its pictures are saved beside `page`."""
    parts = []
    for i, cell in enumerate(json.loads(text)["cells"]):
        source = "".join(cell["source"])
        parts.append(prose(source) if cell["cell_type"] == "markdown" else code(source))
        for j, shown in enumerate(cell.get("outputs", [])):
            parts.append(output(shown, page.with_name(f"{page.stem}-{i}-{j}.png")))
    return "\n\n".join(filter(None, parts)) + "\n"
