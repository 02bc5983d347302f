"""The benchmark cases, and the true error of any answer. See 20_cases.ipynb."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mfvpinn._basics.base import Array, Mask, require

Jet = Callable[[Array], Array]
Solves = Iterator[tuple[int, Callable[[], float]]]  # unknowns, and the true error on demand
Corners = tuple[Sequence[float], Sequence[float]]


@dataclass(frozen=True)
class Case:
    """Poisson's equation on `box` less `holes`, with the relative error to reach."""

    box: Corners
    exact: Jet
    f: Callable[[Array], Array]
    formulas: tuple[Any, Any]  # the boundary value and the load, in sympy
    limit: float = 0
    holes: Sequence[Corners] = ()
    focus: Sequence[float] | None = None  # a singular point or peak, where quadrature is graded
    centre: float | None = None  # if given, the value to find; `exact` holds only on the boundary

    @property
    def dim(self) -> int:
        return len(self.box[0])

    def lines(self, pieces: int) -> list[Array]:
        """Grid lines along each axis that follow the holes, at most 1/`pieces` of the box apart."""
        lines = []
        for breaks in np.concatenate([self.box, *self.holes], dtype=float).T:
            breaks = np.unique(breaks)
            counts = np.ceil(np.diff(breaks) / np.ptp(breaks) * pieces - 1e-9).astype(int)
            spans = map(np.linspace, breaks[:-1], breaks[1:], counts + 1)
            lines.append(np.unique(np.concatenate(list(spans))))
        return lines

    def outside_holes(self, points: Array) -> Mask:
        keep = np.ones(len(points), bool)
        for low, high in self.holes:
            keep &= ~((points > low) & (points < high)).all(axis=1)
        return keep


def manufactured(text: str, dim: int = 2, load: Any = None) -> dict[str, Any]:
    """The `exact`, `f` and `formulas` of a case whose solution is the formula `text`."""
    sympy = require("sympy", "benchmarks")
    axes = sympy.symbols("x y z")[:dim]
    u = sympy.sympify(text)
    load = -sum(u.diff(axis, 2) for axis in axes) if load is None else load
    jet = sympy.lambdify(axes, [u, *map(u.diff, axes)], cse=True)
    f = sympy.lambdify(axes, load, cse=True)

    def exact(points: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):  # the gradient at a singular vertex
            return np.column_stack(np.broadcast_arrays(*jet(*points.T), points[:, 0])[:-1])

    return {
        "exact": exact,
        "f": lambda points: f(*points.T) + np.zeros(len(points)),
        "formulas": (u, load),
    }


PLANE = ("corner", "holes", "lshape", "peak")
NAMES = (*PLANE, "cube", "fichera")
SQUARES = {"smooth": "sin(3*x) * exp(y)", "waves": "sin(40*x + 1) * sin(35*y + 2)"}


@cache
def load_case(name: str) -> Case:
    """The case `name`: one of `SQUARES`, or a match of the packaged example."""
    square, power = ((0, 0), (1, 1)), "(x**2 + y**2)**(1/3)"
    if name in SQUARES:
        return Case(square, **manufactured(SQUARES[name]))
    if name == "corner":
        data = manufactured(f"{power} * sin(2/3*(atan2(y, x) + pi/2))", load=0)
        return Case(square, limit=1e-6, focus=(0, 0), **data)
    if name == "holes":
        roots = [f"(x - {k}/13)" for k in (0, 4, 5, 8, 9, 13)]
        roots += [f"(y - {k}/17)" for k in (0, 4, 5, 12, 13, 17)]
        data = manufactured("*".join(roots) + "*116507435287321/109771200")
        lows = itertools.product((4, 8), (4, 12))
        holes = [((i / 13, j / 17), ((i + 1) / 13, (j + 1) / 17)) for i, j in lows]
        return Case(square, limit=1e-6, holes=holes, **data)
    if name == "lshape":
        data = manufactured(f"{power} * sin(2/3*(3*pi/4 + atan2(-x - y, y - x)))", load=0)
        return Case(((-1, -1), (1, 1)), limit=1e-5, holes=[((0, -1), (1, 0))], focus=(0, 0), **data)
    if name == "peak":
        data = manufactured("exp(-1000*((x - 1/2)**2 + (y - 1/2)**2))")
        return Case(square, limit=1e-5, focus=(0.5, 0.5), **data)
    low, origin, high = (-1, -1, -1), (0, 0, 0), (1, 1, 1)
    if name == "fichera":
        data = manufactured("(x**2 + y**2 + z**2)**(1/4)", dim=3)
        return Case((low, high), limit=1e-2, holes=[(low, origin)], focus=origin, **data)
    assert name == "cube", name
    return Case((origin, high), limit=1e-4, centre=0.0562128298, **manufactured("0", 3, load=1))


def quadrature(case: Case) -> tuple[Array, Array]:
    """Points and weights for integrals over the domain of `case`."""

    def grid(axes: Sequence[Any]) -> Array:
        return np.array(list(itertools.product(*axes)))

    dim = case.dim
    pieces, depth, order = (48, 36, 5) if dim == 2 else (12, 10, 4)
    lines = case.lines(pieces)
    low, size = grid([line[:-1] for line in lines]), grid([np.diff(line) for line in lines])
    keep = case.outside_holes(low + size / 2)
    low, size = low[keep], size[keep]
    for _ in range(depth if case.focus is not None else 0):
        near = (abs(low + size / 2 - np.array(case.focus)) < (4 - dim) * size).all(axis=1)
        half = size[near, None] / 2
        children = (low[near, None] + grid([(0, 1)] * dim) * half).reshape(-1, dim)
        low = np.concatenate([low[~near], children])
        size = np.concatenate([size[~near], np.repeat(half[:, 0], 2**dim, axis=0)])
    nodes, weights = np.polynomial.legendre.leggauss(order)
    points = low[:, None] + grid([(nodes + 1) / 2] * dim) * size[:, None]
    volumes = np.outer(size.prod(axis=1), grid([weights / 2] * dim).prod(axis=1))
    return points.reshape(-1, dim), volumes.ravel()


def error_meter(case: Case) -> Callable[[Jet], float]:
    """A function that gives a jet's relative error."""
    if (centre := case.centre) is not None:
        return lambda jet: abs(jet(np.mean(case.box, axis=0)[None])[0, 0] / centre - 1)
    points, weights = quadrature(case)
    truth = case.exact(points)
    square = (weights @ truth**2).sum()
    return lambda jet: np.sqrt((weights @ (jet(points) - truth) ** 2).sum() / square)
