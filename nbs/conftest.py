"""Makes pytest run every notebook, and the README's Python examples, each in its own process.

A process of its own keeps one notebook's global state from hiding a fault in the next.
"""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = sysconfig.get_path("scripts")
ENVIRONMENT = os.environ | {
    "PATH": SCRIPTS + os.pathsep + os.environ.get("PATH", ""),
    "OPENBLAS_NUM_THREADS": "1",  # two notebooks run at a time
    "OMP_NUM_THREADS": "1",
}


def run(command: list[str], folder: Path) -> str:
    """What a command prints. The test fails if the command does, or hangs."""
    done = subprocess.run(
        command,
        cwd=folder,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        timeout=1200,
    )
    if done.returncode:
        pytest.fail(done.stdout or f"exit status {done.returncode}", pytrace=False)
    return done.stdout


class Cells(pytest.Item):
    def runtest(self) -> None:
        options = ["--path", str(self.path), "--n_workers", "0", "--do_print"]
        printed = run([str(Path(SCRIPTS, "nbdev_test")), *options], ROOT)
        # nbdev_test also succeeds when it finds no notebook.
        assert f"Completed {self.path}" in printed, printed
        if reason := re.search(r"(?m)^SKIPPED: (.*)", printed):
            pytest.skip(reason[1])


class Examples(pytest.Item):
    def runtest(self) -> None:
        blocks = re.findall(r"(?ms)^```python\n(.*?)^```", self.path.read_text("utf-8"))
        assert blocks, "the README has no Python example"
        with tempfile.TemporaryDirectory() as folder:
            script = ["import matplotlib; matplotlib.use('agg')", *blocks]
            run([sys.executable, "-c", "\n".join(script)], Path(folder))


class Document(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        if self.path.suffix == ".ipynb":
            yield Cells.from_parent(self, name="cells")
        else:
            yield Examples.from_parent(self, name="examples")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.File | None:
    if file_path.suffix == ".ipynb":
        return Document.from_parent(parent, path=file_path)
    if file_path == Path(__file__):  # the README lies outside this folder, so it rides along
        return Document.from_parent(parent, path=ROOT / "README.md")
    return None
