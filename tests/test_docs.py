"""Every Python example in the README and the manual runs, and every link between pages leads somewhere."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from nlsdp_nb.applications.demo import design

matplotlib.use("agg")

ROOT = Path(__file__).parent.parent
PAGES = {
    p.relative_to(ROOT).as_posix(): p.read_text("utf-8")
    for p in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
EXAMPLES = {name: re.findall(r"^```python\n(.*?)^```", text, re.S | re.M) for name, text in PAGES.items()}


def run_examples(page):
    namespace = {"__name__": "__main__"}
    for example in EXAMPLES[page]:
        exec(compile(example, page, "exec"), namespace)
    return namespace


@pytest.mark.parametrize("page", [name for name, examples in EXAMPLES.items() if examples])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", text, flags=re.S)
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose):
            assert ((ROOT / name).parent / target).exists(), f"{name} links to {target}"


def test_the_first_example_of_the_readme_is_the_demo_and_stabilises(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readme = {}
    exec(EXAMPLES["README.md"][0], readme)
    A, B, C, res = (readme[name] for name in ("A", "B", "C", "res"))
    assert res.success and np.linalg.eigvals(A + B @ res.x["K"] @ C).real.max() < -0.2
    assert res.x["K"] == pytest.approx(design(verbose=False).x["K"])
