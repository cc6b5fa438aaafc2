"""`make site` gives a whole book: every page in the navigation, every link alive, every formula typeset."""

import json
import re
import subprocess
import sys
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest

ROOT = Path(__file__).parent.parent
BUILDER = ROOT / "docs/site"
sys.path.insert(0, str(BUILDER))

import pages  # noqa: E402


def targets(page, html):
    """The local file and the anchor of each link, picture, script and style in `html`."""
    for url in re.findall(r'<\w+ [^>]*?(?:href|src)="(?!\w+:)([^"]*)"', html):
        file, anchor = urldefrag(unescape(url))
        yield (page.parent / unquote(file)).resolve() if file else page, unquote(anchor)


def unreachable(site, html):
    """The notebooks and pages of the manual that no chain of clicks in the navigation leads to."""
    reached, waiting = set(), [site / "index.html"]
    while waiting:
        if (page := waiting.pop()) in html and page not in reached:
            reached.add(page)
            links = re.findall(r'<a [^>]*class="md-(?:nav|tabs)__link[^>]*>', html[page])
            waiting += [file for file, _ in targets(page, "".join(links))]
    sources = [*ROOT.glob("nbs/**/*.ipynb"), *ROOT.glob("docs/**/*.md")]
    names = [p.relative_to(ROOT).with_suffix(".html").as_posix() for p in sources]
    names = [name.replace("README", "index") for name in names if ".ipynb_checkpoints" not in name]
    return [name for name in names if site / name not in reached]


def faults(page, html):
    for file, anchor in targets(page, html[page]):
        if not file.is_file() or (anchor and f'id="{anchor}"' not in html.get(file, "")):
            yield f"a broken link to {file.name}#{anchor}"
    yield from re.findall(r'<(?:script|link|img) [^>]*(?:href|src)="(?:https?:)?//[^"]*', html[page])
    article = html[page].partition("<article")[2].partition("</article>")[0]
    yield from re.findall(r"#\| *(?:export|default_exp)\w*\n|\w+\(children=", unescape(article))
    text = re.sub(r"<(pre|code)\b.*?</\1>|<[^>]*>", "", article, flags=re.S)
    yield from re.findall(r".{0,20}(?:\$|\\[a-zA-Z]{2}|```|\|-{3}).{0,20}", text)


def test_the_site_is_whole(tmp_path):
    site = tmp_path.resolve()
    subprocess.run([sys.executable, BUILDER / "build_site.py", site], check=True)
    html = {page: page.read_text("utf-8") for page in site.rglob("*.html") if page.name != "404.html"}
    assert not unreachable(site, html)
    assert not [f"{page.relative_to(site)}: {fault}" for page in html for fault in faults(page, html)]
    assert "<math" in html[site / "nbs/index.html"] and "<img" in html[site / "nbs/index.html"]


def test_the_manual_lists_its_pages():
    contents = (ROOT / "docs/README.md").read_text("utf-8")
    assert not [p.name for p in ROOT.glob("docs/*.md") if f"{p.name})" not in contents]


def test_code_is_neither_typeset_nor_relinked():
    text = "`$x$` and\n\n```\n[a](b.ipynb) $y$\n```"
    assert pages.prose(text) == text
    assert pages.prose("[a](../b.ipynb#Step-2:-h(x))") == "[a](../b.md#step-2-hx)"


def test_faulty_tex_is_named():
    with pytest.raises(ValueError, match="nosuchmacro"):
        pages.prose(r"$\nosuchmacro$")


def test_a_cell_loses_its_directives_and_a_widget_shows_its_picture(tmp_path):
    widget = {"application/vnd.jupyter.widget-view+json": {}, "text/plain": "VBox()"}
    outputs = [{"data": widget}, {"data": widget | {"image/png": "cG5n"}}, {"text": ["<b>\n"]}]
    cell = {"cell_type": "code", "source": ["#| export\n", "x = 1"], "outputs": outputs}
    page = pages.notebook(json.dumps({"cells": [cell]}), tmp_path / "a.md")
    assert "x = 1" in page and "#|" not in page and "VBox" not in page and "&lt;b&gt;" in page
    assert "(a-0-1.png)" in page and (tmp_path / "a-0-1.png").read_bytes() == b"png"
