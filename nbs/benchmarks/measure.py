"""Measures the benchmarks. See 40_measuring.ipynb."""

import argparse
import importlib.util
import itertools
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

import elements
import everyday
import hp
import mfvpinn as mf
import pinn
from cases import NAMES, PLANE, SQUARES, Case, Solves, error_meter, load_case
from mfvpinn._fast.assembly.rows import Weighting
from mfvpinn._results.files import atomic

Steps = list[dict[str, float]]


def retimed(steps: Steps, again: Callable[[], list[float]]) -> Steps:
    """The steps with the median of their own seconds and those of two more runs, if short."""
    if steps[-1]["seconds"] < 1.5:
        for step, *others in zip(steps, again(), again(), strict=False):
            step["seconds"] = float(np.median([step["seconds"], *others]))
    return steps


def clocked(solves: Solves, alone: bool) -> Iterator[tuple[float, Any]]:
    """Each solve, with the seconds that it took `alone`, or with all those before it."""
    seconds, start = 0.0, time.perf_counter()
    for solved in solves:
        seconds = time.perf_counter() - start + (0 if alone else seconds)
        yield seconds, solved
        start = time.perf_counter()


def peer_steps(case: Case, strategy: Callable[[], Solves], seconds: float, alone: bool) -> Steps:
    """Steps of a finite element code, until it is within the limit or out of time."""
    steps: Steps = []
    for moment, (size, error) in clocked(strategy(), alone):
        steps.append({"seconds": moment, "size": size, "error": error()})
        if steps[-1]["error"] <= case.limit or moment > seconds:
            break

    def again() -> list[float]:
        return [moment for moment, _ in itertools.islice(clocked(strategy(), alone), len(steps))]

    return retimed(steps, again)


def peak_megabytes() -> float:
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def problem_of(name: str) -> mf.Problem:
    """The case `name`, as a user would pose it."""
    if name not in SQUARES:
        return mf.load_problem(name)
    u, f = map(str, load_case(name).formulas)
    return mf.Problem(mf.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)]), f=f, dirichlet=u)


def recipe_steps(name: str, recipe: Any, tol: float, seconds: float) -> Steps:
    """Steps of one of our recipes on the case `name`."""

    def run() -> list[tuple[dict[str, float], Any]]:
        seen, problem, start = [], problem_of(name), time.perf_counter()

        def note(u: Any) -> None:
            seen.append(({"seconds": time.perf_counter() - start, "peak": peak_megabytes()}, u))

        mf.solve(problem, recipe=recipe, tol=tol, max_seconds=seconds, callback=note)
        return seen

    error, steps = error_meter(load_case(name)), []
    for step, u in run():
        size = len(u._last.patches) if recipe == "paper" else u._last.field.space.sizes.sum()
        found = error(lambda points, u=u: np.column_stack(u._evaluate(points)))  # type: ignore[misc]
        steps.append({**step, "size": size, "estimate": u.error_estimate, "error": found})
    return retimed(steps, lambda: [step["seconds"] for step, _ in run()])


def to_limit(name: str, recipe: Any, seconds: float) -> Steps:
    case = load_case(name)
    tol = case.limit**0.5 if case.centre else case.limit
    while True:
        steps = recipe_steps(name, recipe, tol, seconds)
        if not case.centre or steps[-1]["error"] <= case.limit or steps[-1]["estimate"] > tol:
            return steps
        tol /= 3


SECONDS = dict(
    fast=30, floor=10, growth=60, elements=8, ngsolve=1, everyday=2, paper=60, deepxde=60
)
OWN_CASES = {"floor": ["smooth", "holes"], "growth": ["waves"], "everyday": list(everyday.KINDS)}
DEEP = ["paper", "deepxde"]


class Collocation(mf.FastRecipe):
    _weighting = Weighting(hats=False)


def variants(method: str, name: str, seconds: float) -> dict[str, Steps]:
    """Every run of `method` on the case `name`, by the name of its variant."""
    if method == "everyday":
        return everyday.variants(name, seconds)
    case = load_case(name)
    if method == "deepxde":
        return {"Adam, L-BFGS": pinn.train(case, seconds)}
    if method == "paper":
        importlib.import_module("tensorflow")
        return {"default": recipe_steps(name, "paper", 0, seconds)}
    if method == "growth":
        return {"default": recipe_steps(name, mf.FastRecipe(8, max_iterations=4), 0, seconds)}
    if method in ("elements", "ngsolve"):
        strategies = (hp if method == "ngsolve" else elements).strategies(case)
        run = partial(peer_steps, case, seconds=seconds)
        return {key: run(way, alone=key.startswith("grid")) for key, way in strategies.items()}
    solve = partial(recipe_steps, tol=1e-12) if method == "floor" else to_limit
    return {
        f"{basis}, {tests}": solve(name, recipe(basis=basis), seconds=seconds)
        for basis in ("polynomial", "tanh")
        for tests, recipe in (("hats", mf.FastRecipe), ("collocation", Collocation))
        if not case.centre or recipe(basis=basis) == mf.FastRecipe()
    }


def apart(function: str, arguments: list[Any], environment: dict[str, str]) -> Any:
    """What `module.function` of this folder returns, in a fresh process."""
    module, call = function.partition(".")[0], f"{function}(*json.loads(sys.argv[1]))"
    code = f"import json, sys; sys.path.insert(0, sys.argv[2]); import {module}; "
    code += f"print('\\nresult:', json.dumps({call}))"
    command = [sys.executable, "-c", code, json.dumps(arguments), str(Path(__file__).parent)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-1500:])
    return json.loads(done.stdout.rpartition("\nresult:")[2].splitlines()[0])


def machine() -> dict[str, Any]:
    """The processor and library versions that a measurement belongs to."""
    processor, versions = platform.processor(), {"python": platform.python_version()}
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    for package in ("numpy", "scipy", "tensorflow", "scikit-fem", "pyamg", "ngsolve", "deepxde"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {"processor": processor, "versions": versions}


def entry(method: str, name: str, seconds: float, cores: list[int]) -> dict[str, Any]:
    """Pin this process to `cores` and run. The steps become columns of four digits."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)
    columns = {
        variant: {key: [float(f"{step[key]:.4g}") for step in steps] for key in steps[0]}
        for variant, steps in variants(method, name, seconds).items()
    }
    load = round(getattr(os, "getloadavg", lambda: [0])()[0], 1)
    conditions = {"allowed_seconds": seconds, "cores": len(cores), "load": load}
    return {**conditions, **machine(), "variants": columns}


def store(path: Path, key: str, run: dict[str, Any]) -> None:
    """Put one run into the record at `path`, which has a line for each."""
    record = (json.loads(path.read_text()) if path.exists() else {}) | {key: run}
    lines = [f"{json.dumps(key)}: {json.dumps(record[key])}" for key in sorted(record)]
    with atomic(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def measure(
    path: Path, methods: Sequence[str], cases: Sequence[str], cores: int = 1, scale: float = 1
) -> bool:
    """Measure `methods` on `cases` into the record at `path`; returns whether a run failed."""
    free = sorted(getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))(0))
    threads = {f"{pool}_NUM_THREADS": str(cores) for pool in ("OMP", "OPENBLAS", "MKL")}
    rounds, failed = [[method] for method in methods], False
    if len(free) >= 2 * cores and set(DEEP) <= set(methods):
        rounds = [[method] for method in methods if method not in DEEP] + [DEEP]
    for together in rounds:
        names = [name for name in cases if together[0] not in DEEP or name in PLANE]
        for name in OWN_CASES.get(together[0], names):
            with ThreadPoolExecutor() as pool:
                jobs = {}
                for k, method in enumerate(together):
                    arguments = [method, name, scale * SECONDS[method], free[k * cores :][:cores]]
                    jobs[method] = pool.submit(apart, "measure.entry", arguments, threads)
            for method, job in jobs.items():
                print(f"{method} on {name}: {job.exception() or 'done'}", file=sys.stderr)
                if job.exception():
                    failed = True
                else:
                    store(path, f"{method}/{name}", job.result() | {"side_by_side": len(jobs) > 1})
    return failed


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Measure the benchmarks into a JSON record.")
    parser.add_argument("record", type=Path, help="runs that are not made again stay in it")
    parser.add_argument("--methods", nargs="+", choices=list(SECONDS), default=list(SECONDS))
    parser.add_argument("--cases", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--cores", type=int, default=1, help="cores for each run")
    parser.add_argument("--scale", type=float, default=1, help="factor on every time limit")
    given = parser.parse_args(arguments)
    if given.methods == list(SECONDS) and not importlib.util.find_spec("ngsolve"):
        print("NGSolve is left out: pip install 'mfvpinn[ngsolve]' adds it", file=sys.stderr)
        given.methods.remove("ngsolve")
    return int(measure(given.record, given.methods, given.cases, given.cores, given.scale))


if __name__ == "__main__":
    sys.exit(main())
