"""Measures real parts, many holes and two cores. See 42_large.ipynb."""

import argparse
import json
import os
import tempfile
import time
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import mfvpinn as mf
from hp import solve_on
from measure import apart, machine, peak_megabytes
from mfvpinn._basics.base import require

TOLERANCES = 0.4, 0.3, 0.2, 0.15, 0.1


def ours(file: str, integral: float, tol: float) -> dict[str, Any]:
    start = time.perf_counter()
    u = mf.solve(mf.Problem(mf.load_geometry(file), f=1, dirichlet=0), tol=tol, max_seconds=None)
    error, seconds = abs(u.integral() / integral - 1), time.perf_counter() - start
    return {"seconds": seconds, "error": error, "tol": tol, "cells": u.history[-1]["patches"]}


PRESETS = "very_coarse", "coarse", "moderate"


def theirs(file: str, integral: float, preset: str) -> dict[str, Any]:
    ng, stl = require("ngsolve", "ngsolve"), require("netgen.stl", "ngsolve")
    sizes = getattr(require("netgen.meshing", "ngsolve").meshsize, preset)
    ng.SetNumThreads(1)
    with tempfile.TemporaryDirectory() as folder:
        require("trimesh", "dev").load(file).export(plain := f"{folder}/part.stl")
        start = time.perf_counter()
        mesh = ng.Mesh(stl.STLGeometry(plain).GenerateMesh(sizes, nthreads=1))
        meshing = time.perf_counter() - start
    for degree in range(2, 7) if mesh.ne else ():
        start = time.perf_counter()
        found = ng.Integrate(solve_on(mesh, degree, ng.CF(0), ng.CF(1)), mesh, order=degree)
        if (error := abs(found / integral - 1)) <= 0.01:
            seconds = meshing + time.perf_counter() - start
            return {"seconds": seconds, "error": error, "meshing": meshing, "degree": degree}
    raise RuntimeError("no mesh, or none on which the integral is within 1%")


def sieve(width: int, height: int) -> dict[str, Any]:
    before, start = peak_megabytes(), time.perf_counter()
    holes = [mf.Circle((i + 0.5, j + 0.5), 0.25) for i, j in product(range(width), range(height))]
    plate = mf.Polygon([(0, 0), (width, 0), (width, height), (0, height)], holes=holes)
    ends = [mf.Boundary(where=f"x == {x}", dirichlet=x) for x in (0, width)]
    problem = mf.Problem(plate, boundaries=[*ends, mf.Boundary(neumann=0)])
    u = mf.solve(problem, tol=1e-3, max_seconds=None)
    seconds, peak = time.perf_counter() - start, peak_megabytes()
    return {"seconds": seconds, "status": u.status, "peak": peak, "added": peak - before}


def pinned(cores: int, function: str, *arguments: Any) -> Any:
    """What a function of this module returns, on so many cores."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    mf.solve(mf.Problem(mf.Box((0, 0, 0), (1, 1, 1)), dirichlet=0), tol=1)  # imports all
    return globals()[function](*arguments)


def run(cores: int, *call: Any) -> Any:
    threads = {f"{pool}_NUM_THREADS": str(cores) for pool in ("OMP", "OPENBLAS", "MKL")}
    return apart("large.pinned", [cores, *call], threads)


def on_one_and_two(*call: Any) -> list[float]:
    turns = [[run(cores, *call)["seconds"] for cores in (1, 2)] for _ in range(3)]
    return [sorted(own)[1] for own in zip(*turns, strict=True)]


def race(file: str, integral: float) -> dict[str, Any]:
    own, peer = [run(1, "ours", file, integral, tol) for tol in TOLERANCES], {}
    for preset in PRESETS:
        with suppress(RuntimeError):
            peer[preset] = run(1, "theirs", file, integral, preset)
    return {"integral": integral, "ours": own, "theirs": peer}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the fast recipe on large problems.")
    parser.add_argument("out", type=Path, help="the JSON file to write")
    parser.add_argument(
        "--part", nargs=2, action="append", required=True, metavar=("FILE", "INTEGRAL")
    )
    given = parser.parse_args()
    parts = {Path(file).stem: (file, float(integral)) for file, integral in given.part}
    first = next(iter(parts))
    record = {
        "machine": machine(),
        "parts": {name: race(*part) for name, part in parts.items()},
        "holes": {a * b: run(1, "sieve", a, b) for a, b in ((10, 10), (40, 25))},
        "cores": {
            "400 holes": on_one_and_two("sieve", 20, 20),
            f"`{first}`, to 0.03": on_one_and_two("ours", *parts[first], 0.03),
        },
    }
    given.out.write_text(json.dumps(record, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main()
