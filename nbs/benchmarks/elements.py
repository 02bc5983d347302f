"""The benchmark cases in scikit-fem. See 30_scikit_fem.ipynb."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from cases import Case, Solves
from mfvpinn._basics.base import Array, require


def grid_mesh(case: Case, pieces: int, grading: float = 1) -> Any:
    """Simplices on a grid that follows the holes; `grading` > 1 draws it towards the origin."""
    skfem = require("skfem", "benchmarks")
    lines = [np.sign(line) * abs(line) ** grading for line in case.lines(pieces)]
    mesh = (skfem.MeshTri if case.dim == 2 else skfem.MeshTet).init_tensor(*lines)
    return mesh.restrict(np.flatnonzero(case.outside_holes(mesh.p[:, mesh.t].mean(axis=1).T)))


def solve_on(case: Case, mesh: Any) -> tuple[Any, Array, Array]:
    """The basis, the solution's coefficients, and the load at the quadrature nodes."""
    skfem = require("skfem", "benchmarks")
    # With sorted vertices, both neighbours of a facet see its nodes in the same order.
    mesh = type(mesh)(mesh.p, np.sort(mesh.t, axis=0))
    element, order = (skfem.ElementTriP4(), 6) if case.dim == 2 else (skfem.ElementTetP2(), 2)
    basis = skfem.Basis(mesh, element, intorder=order)
    nodes = np.asarray(basis.global_coordinates())
    load = case.f(nodes.reshape(case.dim, -1).T).reshape(basis.dx.shape)
    laplace = skfem.BilinearForm(lambda u, v, _: np.einsum("i...,i...", u.grad, v.grad))
    source = skfem.LinearForm(lambda v, _: load * v)
    u, boundary = basis.zeros(), basis.get_dofs().all()
    u[boundary] = case.exact(basis.doflocs[:, boundary].T)[:, 0]
    matrix, right, u, free = skfem.condense(
        laplace.assemble(basis), source.assemble(basis), u, D=boundary
    )
    if case.dim == 2 or len(free) < 2000:
        symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        u[free] = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **symmetric).solve(right)
    else:
        multigrid = require("pyamg", "benchmarks").smoothed_aggregation_solver(matrix)
        u[free] = multigrid.solve(right, tol=1e-7, accel="cg", maxiter=500)
    return basis, u, load


def mesh_error(case: Case, basis: Any, u: Array) -> float:
    """The relative error: of the value at a case's centre, or else in the H1 norm."""
    if case.centre is not None:
        (value,) = basis.probes(np.mean(case.box, 0)[:, None]) @ u
        return float(abs(value / case.centre - 1))
    skfem, mesh, sums = require("skfem", "benchmarks"), basis.mesh, np.zeros(2)
    for block in np.array_split(np.arange(mesh.nelements), mesh.nelements // 20_000 + 1):
        order = 14 if case.dim == 2 else 6
        fine = skfem.Basis(mesh, basis.elem, intorder=order, elements=block, dofs=basis.dofs)
        field = fine.interpolate(u)
        jet = np.array([field, *field.grad]).reshape(case.dim + 1, -1).T
        truth = case.exact(np.asarray(fine.global_coordinates()).reshape(case.dim, -1).T)
        sums += [(fine.dx.ravel() @ part**2).sum() for part in (jet - truth, truth)]
    return float(np.sqrt(sums[0] / sums[1]))


def monomials(points: Array, degree: int, along: int | None = None) -> Array:
    """All monomials up to `degree` at `points[d, n]`, or their derivatives `along` an axis."""
    every = itertools.product(range(degree + 1), repeat=len(points))
    powers = np.array([power for power in every if sum(power) <= degree])
    factor = np.ones(len(powers))
    if along is not None:
        factor = powers[:, along].astype(float)
        powers[:, along] = np.maximum(powers[:, along] - 1, 0)
    return np.asarray(factor * (points.T[:, None] ** powers).prod(axis=2))


def indicator(basis: Any, u: Array, load: Array) -> Array:
    """The squared residual indicator of each element."""
    mesh, degree, dim = basis.mesh, basis.elem.maxdeg, len(basis.X)
    inverse = basis.mapping.invA  # [reference axis, physical axis, element]
    fit = basis.interpolate(u).grad @ np.linalg.pinv(monomials(basis.X, degree - 1)).T
    residual = load.copy()
    for axis in range(dim):
        slope = np.einsum("ie,iem->em", inverse[axis], fit)
        residual += slope @ monomials(basis.X, degree - 1, axis).T
    volume = basis.dx.sum(axis=1)
    h = abs(basis.mapping.detA) ** (1 / dim)
    nodes, weights = require("skfem.quadrature", "benchmarks").get_quadrature(
        mesh.brefdom, 2 * degree - 2
    )
    jump = np.zeros((mesh.nfacets, len(weights)))
    for side, vertices in enumerate(mesh.refdom.facets):
        corners = mesh.refdom.p[:, vertices]
        points = corners[:, :1] + (corners[:, 1:] - corners[:, :1]) @ nodes
        normal = np.einsum("k,kie->ie", mesh.refdom.normals[side], inverse)
        outward = np.einsum("ie,iem->em", normal / np.linalg.norm(normal, axis=0), fit)
        np.add.at(jump, mesh.t2f[side], outward @ monomials(points, degree - 1).T)
    mean_jump = jump**2 @ weights / weights.sum() * (mesh.f2t[1] >= 0)
    interior = (h / degree) ** 2 * (residual**2 * basis.dx).sum(axis=1)
    return np.asarray(interior + volume / degree * mean_jump[mesh.t2f].sum(axis=0))


def adaptive(case: Case, fraction: float) -> Solves:
    """Solve, estimate, mark and refine, without end."""
    mesh = grid_mesh(case, 4)
    while True:
        basis, u, load = solve_on(case, mesh)
        yield len(u), partial(mesh_error, case, basis, u)
        squares = indicator(basis, u, load)
        mesh = mesh.refined(np.flatnonzero(squares >= fraction**2 * squares.max()))


def grids(case: Case, grading: float) -> Solves:
    """One solve on each of a series of grids."""
    for pieces in (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32):
        basis, u, _ = solve_on(case, grid_mesh(case, pieces, grading))
        yield len(u), partial(mesh_error, case, basis, u)


def strategies(case: Case) -> dict[str, Callable[[], Solves]]:
    """The ways to refine that are tried on `case`, by name."""
    fractions, gradings = ((0.1, 0.2, 0.4), ()) if case.dim == 2 else ((0.4,), (1, 2))
    loops = {f"adaptive, {share}": partial(adaptive, case, share) for share in fractions}
    return {**loops, **{f"grid, power {power}": partial(grids, case, power) for power in gradings}}
