"""Makes pytest run every notebook, and the README's Python examples, each in its own process.

A process of its own keeps one notebook's global state from hiding a fault in the next.
Importing the libraries takes longer than most notebooks do, so a long run imports them once, in a
server, and forks each notebook's process from that. The package itself is always imported afresh.
A test of what gets imported, and when, must start an interpreter of its own.
"""

import atexit
import gc
import importlib
import os
import re
import signal
import subprocess
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = sysconfig.get_path("scripts")
ENVIRONMENT = os.environ | {
    "PATH": SCRIPTS + os.pathsep + os.environ.get("PATH", ""),
    "OPENBLAS_NUM_THREADS": "1",  # two notebooks run at a time
    "OMP_NUM_THREADS": "1",
}
PATIENCE = 1200  # seconds, after which a test is taken to hang
LIBRARIES = """nbdev.test numpy.testing matplotlib.pyplot scipy.sparse.linalg scipy.stats shapely
    manifold3d meshio ezdxf trimesh sympy skfem hypothesis ipywidgets tensorflow keras""".split()  # noqa: SIM905
LONG = re.compile("README|nbs/(index|api/|cli/|paper/|fast/trials/)|browser|lifting")
SERVER = pytest.StashKey[subprocess.Popen[str]]()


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
        timeout=PATIENCE,
    )
    if done.returncode:
        pytest.fail(done.stdout or f"exit status {done.returncode}", pytrace=False)
    return done.stdout


def execute(notebook: str, log: str) -> None:
    """In a forked process: do what `nbdev_test` does, print to `log`, and exit."""
    status = 1
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 1)
        os.dup2(1, 2)
        signal.alarm(PATIENCE)
        sys.modules["nbdev.test"].nbdev_test.__wrapped__(notebook, n_workers=0, do_print=True)
        status = 0
    except Exception:
        traceback.print_exc()
    finally:
        atexit._run_exitfuncs()  # removes temporary folders
        os._exit(status)  # an ordinary exit would take all the libraries apart


def serve() -> None:
    """Read the paths of a notebook and a log, run the notebook, answer with its exit status."""
    for name in LIBRARIES:
        importlib.import_module(name)
    # Two notebooks run at a time. This does not start the runtime, whose threads a fork would lose.
    sys.modules["tensorflow"].config.threading.set_intra_op_parallelism_threads(1)
    runner = sys.modules["nbdev.test"]
    runner.CaptureShell = partial(runner.CaptureShell, mpl_format="png")  # not at twice the dpi
    gc.freeze()  # or each child's collector would visit, and so copy, the libraries' objects
    while request := sys.stdin.readline():
        if os.fork() == 0:
            execute(*request.rstrip("\n").split("\t"))
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)


def run_forked(notebook: Path, config: pytest.Config) -> str:
    """Like `run`, for a notebook, by this worker's server."""
    if SERVER not in config.stash:
        config.stash[SERVER] = subprocess.Popen(
            [sys.executable, "-u", "-P", __file__],
            cwd=ROOT,
            env=ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
        )
        config.add_cleanup(config.stash[SERVER].communicate)  # it ends when its input does
    server = config.stash[SERVER]
    with tempfile.NamedTemporaryFile("r", encoding="utf-8", errors="replace") as log:
        print(notebook, log.name, sep="\t", file=server.stdin, flush=True)
        status, printed = server.stdout.readline().strip(), log.read()
    if status != "0":
        pytest.fail(f"{printed}exit status {status or 'unknown: the server ended'}", pytrace=False)
    return printed


class Cells(pytest.Item):
    def runtest(self) -> None:
        # Only Linux forks safely, and a few notebooks do not repay the server's start.
        if sys.platform == "linux" and len(self.session.items) > 5:
            printed = run_forked(self.path, self.config)
        else:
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


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Long tests go first, so that neither worker waits long for the other at the end."""
    items.sort(key=lambda item: not LONG.search(item.nodeid))


if __name__ == "__main__":
    serve()
