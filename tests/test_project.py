"""The repository agrees with itself."""

import configparser
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nlsdp_nb as nl

ROOT = Path(__file__).parent.parent
NOTEBOOKS = [path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]


def exported_modules(root):
    modules = (root / "nlsdp_nb").rglob("*.py")
    written_otherwise = ("__init__.py", "_modidx.py")
    return {
        p.relative_to(root).as_posix(): p.read_text("utf-8")
        for p in modules
        if p.name not in written_otherwise
    }


def test_the_export_is_current(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=tmp_path, check=True)
    fresh, committed = exported_modules(tmp_path), exported_modules(ROOT)
    stale = sorted(name for name in fresh | committed if fresh.get(name) != committed.get(name))
    assert not stale, f"run `make export`: {stale}"


def test_settings_ini_agrees_with_pyproject():
    parser = configparser.ConfigParser()
    parser.read(ROOT / "settings.ini")
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert dict(parser["DEFAULT"]) == {
        "lib_name": pyproject["project"]["name"],
        "lib_path": pyproject["tool"]["nbdev"]["lib_path"],
        "nbs_path": pyproject["tool"]["nbdev"]["nbs_path"],
        "min_python": pyproject["project"]["requires-python"].removeprefix(">="),
        "version": nl.__version__,
    }


def test_notebooks_are_executed_and_clean():
    for path in NOTEBOOKS:
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                assert cell["execution_count"], f"{path.name} has a cell that was not run"
                outputs = json.dumps(cell["outputs"])
                assert not re.search(r'site-packages|ipykernel_\d|"output_type": "error"', outputs), path.name


def test_pins_are_exact_and_hold_no_urls():
    for line in (ROOT / "requirements.txt").read_text().splitlines():
        assert re.fullmatch(r"[\w.-]+==[\w.+]+( ; [^/]+)?", line), line


def test_every_public_name_loads():
    assert all(callable(getattr(nl, name)) for name in nl.__all__)
