"""The benchmark cases in NGSolve. See 32_ngsolve.ipynb."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from cases import Case, Solves
from mfvpinn._basics.base import require


def mesh_of(case: Case, size: float, layers: int = 0) -> Any:
    """A mesh with elements of `size` times the box, graded geometrically towards the focus."""
    ng, occ = require("ngsolve", "ngsolve"), require("netgen.occ", "ngsolve")

    def box(low: Any, high: Any) -> Any:
        if case.dim == 3:
            return occ.Box(low, high)
        return occ.MoveTo(*low).Rectangle(*np.subtract(high, low)).Face()

    shape = box(*case.box)
    for hole in case.holes:
        shape -= box(*hole)
    for vertex in shape.vertices if layers else []:
        vertex.hpref = int(np.allclose(tuple(vertex.p)[: case.dim], case.focus or np.inf))
    geometry = occ.OCCGeometry(shape, dim=case.dim)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size * np.ptp(case.box), nthreads=1))
    if layers:
        mesh.RefineHP(layers, 0.2)
    return mesh


def solve_on(mesh: Any, degree: int, boundary: Any, load: Any) -> Any:
    """The Galerkin solution of Poisson's equation with Dirichlet data."""
    ng = require("ngsolve", "ngsolve")
    space = ng.H1(mesh, order=degree, dirichlet=".*")
    (trial, test), u = space.TnT(), ng.GridFunction(space)
    a = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, condense=True).Assemble()
    right = ng.LinearForm(load * test * ng.dx(bonus_intorder=2)).Assemble().vec
    u.Set(boundary, ng.BND, dual=True)
    right.data += a.harmonic_extension_trans * right
    u.vec.data += a.mat.Inverse(space.FreeDofs(True), "sparsecholesky") * (right - a.mat * u.vec)
    u.vec.data += a.harmonic_extension * u.vec
    u.vec.data += a.inner_solve * right
    return u


def mesh_error(case: Case, u: Any, exact: Any) -> float:
    ng, mesh = require("ngsolve", "ngsolve"), u.space.mesh
    if case.centre is not None:
        return float(abs(u(mesh(*np.mean(case.box, axis=0))) / case.centre - 1))
    gradient = ng.CF(tuple(exact.Diff(axis) for axis in (ng.x, ng.y, ng.z)[: case.dim]))
    squares = ng.CF(((u - exact) ** 2 + (ng.grad(u) - gradient) ** 2, exact**2 + gradient**2))
    wrong, whole = ng.Integrate(squares.Compile(), mesh, order=2 * u.space.globalorder + 6)
    return float(np.sqrt(wrong / whole))


def raised(case: Case, data: list[Any], size: float, graded: bool) -> Iterator[Any]:
    """Solutions of degree 2, 4, 6 and so on."""
    for degree in range(2, 17, 2):
        if graded or degree == 2:
            mesh = mesh_of(case, size, layers=degree + 2 if graded else 0)
        yield solve_on(mesh, degree, *data)


def adaptive(case: Case, data: list[Any], degree: int) -> Iterator[Any]:
    """Solve, estimate, mark and refine, without end."""
    ng, mesh = require("ngsolve", "ngsolve"), mesh_of(case, 0.25 if case.dim == 2 else 0.5)
    while True:
        yield (u := solve_on(mesh, degree, *data))
        flux = ng.GridFunction(ng.HDiv(mesh, order=degree - 1))
        flux.Set(ng.grad(u))
        squares = ng.Integrate((flux - ng.grad(u)) ** 2, mesh, element_wise=True, order=2 * degree)
        mesh.ngmesh.Elements2D().NumPy()["refine"] = False  # in space, these are the faces
        cells = mesh.ngmesh.Elements2D() if case.dim == 2 else mesh.ngmesh.Elements3D()
        cells.NumPy()["refine"] = squares.NumPy() > 0.03 * max(squares)
        mesh.Refine()


def strategies(case: Case) -> dict[str, Callable[[], Solves]]:
    """The ways to refine that are tried on `case`, by name."""
    ng, sympy = require("ngsolve", "ngsolve"), require("sympy", "benchmarks")
    ng.SetNumThreads(1)
    formulas = sympy.lambdify(sympy.symbols("x y z"), list(case.formulas), [ng, "math"], cse=True)
    data = [ng.CF(formula).Compile() for formula in formulas(ng.x, ng.y, ng.z)]

    def solves(strategy: Any, *settings: Any) -> Solves:
        for u in strategy(case, data, *settings):
            yield u.space.ndof, partial(mesh_error, case, u, data[0])

    ways = {"hp": (raised, 0.5, True), "p": (raised, 0.5, False)}
    finer = {"p, finer": (raised, 0.15, False)} if case.dim == 2 else {}
    loops = {f"adaptive, degree {p}": (adaptive, p) for p in {2: (6, 8), 3: (3, 4)}[case.dim]}
    return {name: partial(solves, *way) for name, way in {**ways, **finer, **loops}.items()}
