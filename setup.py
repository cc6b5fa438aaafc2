"""The one build step that pyproject.toml cannot state: a wheel gets a copy of the notebooks."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithNotebooks(build_py):
    def run(self):
        super().run()
        if not self.editable_mode:
            target = Path(self.build_lib, "nlsdp_nb", "_notebooks")
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree("nbs", target, ignore=shutil.ignore_patterns(".*", "__pycache__"))


setup(cmdclass={"build_py": BuildWithNotebooks})
