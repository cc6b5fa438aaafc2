"""What every benchmark needs to write its page in docs/benchmarks."""

import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

PAGES = Path(__file__).resolve().parents[2] / "docs" / "benchmarks"


def data_dir():
    """The folder of the public data sets."""
    if not os.environ.get("NLSDP_DATA"):
        sys.exit("This benchmark needs the public data sets: set NLSDP_DATA to their folder.")
    return Path(os.environ["NLSDP_DATA"]).resolve()


def cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def hardware(*packages):
    """A sentence on the machine, with the versions of NumPy, SciPy and `packages`."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    processor = model[1] if model and model[1] != "unknown" else platform.machine()
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *packages))
    return f"Measured on {cores()} cores ({processor}) with Python {platform.python_version()}, {versions}."


def table(header, rows):
    """A Markdown table. Floats get three significant digits, and None is left empty."""

    def cell(value):
        text = "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
        return text.replace("|", "\\|")

    return "\n".join(
        "| " + " | ".join(map(cell, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def write_page(name, *paragraphs, folder=PAGES):
    """Write `name`.md, and return its path."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.md"
    path.write_text("\n\n".join(paragraphs) + "\n", encoding="utf-8")
    return path
