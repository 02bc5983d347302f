"""Time, a nonlinear problem and modes, in scikit-fem. See 36_everyday.ipynb."""

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import mfvpinn as mf
from cases import load_case
from elements import grid_mesh
from mfvpinn._basics.base import Array, cloud, require

KINDS, LIMIT = ("cloud", "conductor", "drum"), 1e-5
DRUM = np.array([9.639723844, 15.19725193, 19.7392088])
Error = Callable[[], float]


def kernel(x: Array, y: Array, t: float = 1.0) -> Array:
    return np.asarray(
        np.exp(-((x - 0.4 - t) ** 2 + (y - 0.4) ** 2) / (0.02 + 0.2 * t)) / (1 + 10 * t)
    )


def warm(x: Array, y: Array) -> Array:
    return np.asarray(np.sqrt(3 - 2 * (x**2 + y**2)) - 1)


def ours(name: str, tol: float) -> Error:
    if name == "drum":
        corners = [(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)]
        modes = mf.modes(mf.Problem(mf.Polygon(corners), dirichlet=0), 3, tol=tol)
        return lambda: float(abs(np.array([u.eigenvalue for u in modes]) / DRUM - 1).max())
    if name == "cloud":
        text = "exp(-((x - 0.4 - t)**2 + (y - 0.4)**2)/(0.02 + 0.2*t))/(1 + 10*t)"
        box = mf.Polygon([(0, 0), (2, 0), (2, 1), (0, 1)])
        problem = mf.Problem(box, mu=0.05, beta=[1, 0], dirichlet=text, initial=text, span=(0, 1))
    else:
        problem = mf.Problem(mf.Circle((0, 0), 1), mu="1 + u", f=4, dirichlet=0)
    u = mf.solve(problem, tol=tol)

    def error() -> float:
        low, high = np.array(problem.domain.bounds)
        points = low + (high - low) * cloud(20_000, 2)
        found = u(points, t=1) if name == "cloud" else u(points)
        inside = np.isfinite(found)
        true = (kernel if name == "cloud" else warm)(*points[inside].T)
        return float(np.linalg.norm(found[inside] - true) / np.linalg.norm(true))

    return error


def factorised(matrix: Any, free: Any) -> Any:
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", **options).solve


def space_on(mesh: Any, degree: int) -> tuple[Any, Any, Any]:
    """The basis, its unknowns on the boundary, and the others."""
    skfem = require("skfem", "benchmarks")
    basis = skfem.Basis(mesh, getattr(skfem, f"ElementTriP{degree}")(), intorder=2 * degree)
    return basis, basis.get_dofs().all(), basis.complement_dofs(basis.get_dofs())


def matrix_of(basis: Any, integrand: Callable[..., Any]) -> Any:
    form = require("skfem", "benchmarks").BilinearForm(lambda u, v, _: integrand(u, v))
    return form.assemble(basis)


def laplace(u: Any, v: Any) -> Any:
    return u.grad[0] * v.grad[0] + u.grad[1] * v.grad[1]


def mesh_error(basis: Any, u: Array, exact: Callable[..., Array]) -> float:
    fine = require("skfem", "benchmarks").Basis(basis.mesh, basis.elem, intorder=12)
    true = exact(*np.asarray(fine.global_coordinates()))
    return float(
        np.sqrt((fine.dx * (fine.interpolate(u) - true) ** 2).sum() / (fine.dx * true**2).sum())
    )


def stepped(steps: int, pieces: int) -> Error:
    lines = np.linspace(0, 2, 2 * pieces + 1), np.linspace(0, 1, pieces + 1)
    basis, rim, free = space_on(require("skfem", "benchmarks").MeshTri.init_tensor(*lines), 4)
    mass, h = matrix_of(basis, lambda u, v: u * v), 1 / steps
    stiffness = matrix_of(basis, lambda u, v: 0.05 * laplace(u, v) + u.grad[0] * v)

    def stepper(matrix: Any) -> Callable[[Array, float], Array]:
        solve, coupling = factorised(matrix, free), matrix[free][:, rim]

        def step(right: Array, t: float) -> Array:
            u = basis.zeros()
            u[rim] = kernel(*basis.doflocs[:, rim], t=t)  # type: ignore[misc]
            u[free] = solve(right[free] - coupling @ u[rim])
            return np.asarray(u)

        return step

    states, short = [u := kernel(*basis.doflocs, t=0)], stepper(mass + h / 16 * stiffness)  # type: ignore[misc]
    for k in range(1, 25):
        u = short(mass @ u - h / 16 * (stiffness @ u), k * h / 8)
        states += [u] * (k % 8 == 0)
    step = stepper(25 / 12 * mass + h * stiffness)
    for k in range(4, steps + 1):
        states = [*states[1:], step(mass @ np.dot([-1 / 4, 4 / 3, -3, 4], states), k * h)]
    return partial(mesh_error, basis, states[-1], kernel)


def iterated(degree: int, levels: int) -> Error:
    skfem = require("skfem", "benchmarks")
    basis, _, free = space_on(skfem.MeshTri2.init_circle(levels), degree)
    u, change = basis.zeros(), np.ones(1)
    while abs(change).max() > 1e-3:  # the error is then about the square of that
        w = basis.interpolate(u)
        tangent = matrix_of(basis, lambda a, v, w=w: (1 + w) * laplace(a, v) + a * laplace(w, v))
        form = skfem.LinearForm(lambda v, _, w=w: 4 * v - (1 + w) * laplace(w, v))
        change = factorised(tangent, free)(form.assemble(basis)[free])
        u[free] += change
    return partial(mesh_error, basis, u, warm)


def lanczos(grading: float, pieces: int) -> Error:
    basis, _, free = space_on(grid_mesh(load_case("lshape"), pieces, grading), 4)
    mass, stiffness = matrix_of(basis, lambda u, v: u * v), matrix_of(basis, laplace)
    inverse = LinearOperator((len(free),) * 2, factorised(stiffness, free), dtype=float)
    found = eigsh(stiffness[free][:, free], 3, mass[free][:, free], 0, OPinv=inverse, tol=1e-7)[0]
    return lambda: float(abs(np.sort(found) / DRUM - 1).max())


TOLERANCES = 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4


def trials(
    run: Callable[[Any], Error], settings: Iterable[Any], seconds: float
) -> list[dict[str, float]]:
    steps: list[dict[str, float]] = []
    for setting in settings:
        times: list[float] = []
        while not times or (len(times) < 3 and steps[-1]["error"] <= LIMIT):
            start, error = time.process_time(), run(setting)
            times.append(time.process_time() - start)
            if len(times) == 1:
                steps.append({"setting": setting, "error": error()})
        steps[-1]["seconds"] = min(times)
        if steps[-1]["error"] <= LIMIT or min(times) > seconds:
            break
    return steps


def variants(name: str, seconds: float) -> dict[str, list[dict[str, float]]]:
    """Our trials and those of each of the peer's strategies."""
    peer: Any = {
        "cloud": {f"{n} steps": (partial(stepped, n), range(6, 13)) for n in (80, 100, 150)},
        "conductor": {f"degree {p}": (partial(iterated, p), range(1, 7)) for p in (2, 3, 4)},
        "drum": {f"power {k}": (partial(lanczos, k), range(4, 25, 2)) for k in (2, 3, 4)},
    }
    ways = {f"fast, {tol:g}": (partial(ours, name), [tol]) for tol in TOLERANCES} | peer[name]
    return {label: trials(run, tried, seconds) for label, (run, tried) in ways.items()}
