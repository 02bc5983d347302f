"""Races the deep recipe against DeepXDE. See 36_deep_race.ipynb."""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import bmat

import mfvpinn as mf
from measure import apart, machine, store
from mfvpinn._basics.base import Array, require
from pinn import fit, import_deepxde, packed_loss

BOXES: dict[str, Any] = {
    "burgers": ([-1, 0], [1, 1]),
    "string": ([0, 0], [1, 1]),
    "five_dimensions": ([0] * 5, [1] * 5),
    "kovasznay": ([-0.5, -0.5], [1, 1.5]),
    "cavity": ([0, 0], [1, 1]),
}
TIMED, VISCOSITY = ("burgers", "string"), {"kovasznay": 1 / 40, "cavity": 1 / 100}
DECAY = 20 - (400 + 4 * np.pi**2) ** 0.5


def problem_of(name: str) -> mf.Problem:
    pose = partial(mf.Problem, mf.Interval(BOXES[name][0][0], 1), span=(0, 1), dirichlet=0)
    if name == "burgers":
        return pose(mu="0.01/pi", beta=["u"], initial="-sin(pi*x)")
    if name == "string":
        return pose(inertia=1, mu=4, initial="sin(pi*x) + sin(4*pi*x)/2", initial_rate=0)
    if name == "five_dimensions":
        u = " + ".join(f"sin(pi*x{k}/2)" for k in range(1, 6))
        return mf.Problem(mf.Box(*BOXES[name]), f=f"pi**2/4*({u})", dirichlet=u)
    (a, b), (c, d) = BOXES[name]
    momentum, wake = {"mu": VISCOSITY[name], "beta": ["u", "v"]}, f"exp({DECAY}*x)"
    fields = {"u": momentum | {"stress": ["-p", 0]}, "v": momentum | {"stress": [0, "-p"]}}
    walls = {"u": f"1 - {wake}*cos(2*pi*y)", "v": f"{DECAY}/(2*pi)*{wake}*sin(2*pi*y)"}
    cavity, lid = (
        name == "cavity",
        mf.Boundary(where="y == 1", dirichlet={"u": "4*x*(1 - x)", "v": 0}),
    )
    return mf.Problem(
        mf.Polygon([(a, b), (c, b), (c, d), (a, d)]),
        fields=fields | {"p": {"f": "u_x + v_y"}},
        boundaries=[lid] * cavity,
        dirichlet={"u": 0, "v": 0} if cavity else walls,
        data=[{"points": [[0.5 * cavity] * 2], "p": [0]}],  # fixes the pressure's constant
    )


def known(name: str, points: Array) -> Array:
    """The solution `[point, field]`; for the cavity, at points on the boundary only."""
    x, y = points.T[:2]
    if name == "burgers":
        z = np.linspace(-12, 12, 241)[:, None]
        angle = np.pi * (x - z * np.sqrt(0.04 / np.pi * y))
        fields = [np.average(-np.sin(angle), 0, np.exp(-(z**2) - 50 * np.cos(angle)))]
    elif name == "string":
        first, fourth = (np.sin(k * x) * np.cos(2 * k * y) for k in (np.pi, 4 * np.pi))
        fields = [first + fourth / 2]
    elif name == "five_dimensions":
        fields = [np.sin(np.pi / 2 * points).sum(axis=1)]
    elif name == "kovasznay":
        wake = np.exp(DECAY * x + 2j * np.pi * y)
        fields = [1 - wake.real, DECAY / (2 * np.pi) * wake.imag, (1 - abs(wake) ** 2) / 2]
    else:
        fields = [4 * x * (1 - x) * np.isclose(y, 1), 0 * x]
    return np.column_stack(fields)


def taylor_hood(name: str, n: int) -> tuple[Array, Array, Array]:
    """The vertices of `n` by `n` cells, the area that each stands for, and the velocities there."""
    fem, h = require("skfem", "benchmarks"), require("skfem.helpers", "benchmarks")
    ticks = (1 - np.cos(np.linspace(0, np.pi, n + 1))) / 2
    mesh = fem.MeshQuad.init_tensor(*(a + (b - a) * ticks for a, b in np.transpose(BOXES[name])))
    basis = fem.Basis(mesh, fem.ElementVector(fem.ElementQuad2()), intorder=5)
    scalar = basis.with_element(fem.ElementQuad1())
    viscous = fem.BilinearForm(lambda u, v, _: VISCOSITY[name] * h.ddot(u.grad, v.grad)).assemble(
        basis
    )
    divergence = fem.BilinearForm(lambda u, q, _: -h.div(u) * q).assemble(basis, scalar)
    inertia = fem.BilinearForm(lambda u, v, w: h.dot(h.mul(u.grad, w.u) + h.mul(w.u.grad, u), v))
    fixed, state = basis.get_dofs().all(), np.zeros(basis.N + scalar.N)
    state[fixed] = known(name, basis.doflocs.T[fixed])[np.arange(len(fixed)), fixed % 2]
    for step in range(8):
        u = state[: basis.N] * (step > 0)  # Stokes' flow first
        tangent = inertia.assemble(basis, u=basis.interpolate(u))
        matrix = bmat([[viscous + tangent, divergence.T], [divergence, None]], "csr")
        load = np.append(tangent @ u / 2, scalar.zeros())
        state = fem.solve(*fem.condense(matrix, load, state, D=np.append(fixed, basis.N)))
        if abs(state[: basis.N] - u).max() < 1e-5:  # the next change would be its square
            areas = fem.LinearForm(lambda q, _: q).assemble(scalar)
            return mesh.p.T, areas, state[basis.nodal_dofs.T]
    raise RuntimeError("Newton's method did not converge")


def worst(found: Array, true: Array, weights: Array) -> float:
    gaps = found.reshape(len(true), -1)[:, : true.shape[1]] - true
    return float(np.sqrt(weights @ gaps**2 / (weights @ true**2)).max())


def error_meter(name: str) -> Callable[[Callable[[Array], Array]], float]:
    if name == "cavity":
        points, weights, true = taylor_hood(name, 64)
    else:
        low, high = BOXES[name]
        points = np.random.default_rng(1).uniform(low, high, (20_000, len(low)))
        weights, true = np.ones(len(points)), known(name, points)
    return lambda u: worst(u(points), true, weights)


def residuals(dde: Any, name: str, x: Any, u: Any) -> Any:
    tf, first = dde.backend.tf, partial(dde.grad.jacobian, u, x)

    def second(axis: int, field: int = 0) -> Any:
        return dde.grad.hessian(u, x, component=field, i=axis, j=axis)

    if name == "burgers":
        return first(0, 1) + u * first(0, 0) - 0.01 / np.pi * second(0)
    if name == "string":
        return second(1) - 4 * second(0)
    if name == "five_dimensions":
        load = np.pi**2 / 4 * tf.reduce_sum(tf.sin(np.pi / 2 * x), 1, keepdims=True)
        return sum(map(second, range(5))) + load
    inertia = [u[:, :1] * first(k, 0) + u[:, 1:2] * first(k, 1) for k in (0, 1)]
    forces = [VISCOSITY[name] * (second(0, k) + second(1, k)) - first(2, k) for k in (0, 1)]
    return [inertia[0] - forces[0], inertia[1] - forces[1], first(0, 0) + first(1, 1)]


def training_data(dde: Any, name: str) -> Any:
    (low, high), shapes, equation = BOXES[name], dde.geometry, partial(residuals, dde, name)
    box = (shapes.Rectangle if len(low) == 2 else shapes.Hypercube)(low, high)
    if name in TIMED:
        box = shapes.GeometryXTime(shapes.Interval(low[0], high[0]), shapes.TimeDomain(0, 1))

    def given(field: int, where: Any = lambda _, on: on, kind: Any = dde.icbc.DirichletBC) -> Any:
        return kind(box, lambda x: known(name, x)[:, [field]], where, component=field)

    if name == "five_dimensions":
        return dde.data.PDE(box, equation, [given(0)], 1200, 400)
    if name in VISCOSITY:
        outflow = [given(2, lambda x, on: on and np.isclose(x[0], 1))] * (name == "kovasznay")
        return dde.data.PDE(box, equation, [given(0), given(1), *outflow], 2601, 400)
    conditions = [given(0), given(0, kind=dde.icbc.IC)]
    if name == "burgers":
        return dde.data.TimePDE(box, equation, conditions, 2540, 80, 160)
    at_rest = dde.icbc.OperatorBC(
        box, lambda x, u, _: dde.grad.jacobian(u, x, 0, 1), lambda x, _: np.isclose(x[1], 0)
    )
    return dde.data.TimePDE(box, equation, [*conditions, at_rest], 360, 360, 360)


def fourier_network(dde: Any) -> Any:
    tf, net = dde.backend.tf, dde.nn.FNN([200, 1], "tanh", "Glorot uniform")
    net.shared = dde.nn.FNN([100] * 3, "tanh", "Glorot uniform")
    rates = np.tile(np.random.default_rng(0).normal(size=(3, 50)) * [[1], [1], [10]], 2)
    phases = np.repeat([np.pi / 2, 0], 50)  # XLA has no third derivative of `tf.concat`

    def products(x: Any) -> Any:
        angles = [12**0.5 * (x[:, k : k + 1] - 0.5) * rates[j] for j, k in enumerate((0, 1, 1))]
        space, *times = (tf.tanh(net.shared(tf.sin(a + phases))) for a in angles)
        return tf.reshape(tf.stack([space * each for each in times], 1), [-1, 200])

    net.apply_feature_transform(products)
    return net


def compiled(dde: Any, name: str) -> Any:
    data, (low, high) = training_data(dde, name), np.array(BOXES[name], float)
    if name == "string":
        model = dde.Model(data, fourier_network(dde))
        weights, decay = dde.backend.tf.Variable(np.ones(4)), ("inverse time", 2000, 0.9)
        model.compile("adam", lr=0.001, decay=decay, loss_weights=weights, verbose=0)
        weights.assign(5 / model.outputs_losses_train(data.train_x, None, None)[1])
        return model
    widths = [
        len(low),
        *([20] * 3 if name == "burgers" else [50] * 4),
        3 if name in VISCOSITY else 1,
    ]
    net = dde.nn.FNN(widths, "tanh", "Glorot uniform" if len(low) == 5 else "Glorot normal")
    net.apply_feature_transform(lambda x: (2 * x - low - high) / (high - low))
    model = dde.Model(data, net)
    model.compile("adam", lr=0.001, loss_weights=[1, 100] if len(low) == 5 else None, verbose=0)
    return model


def ours(name: str, seconds: float, **settings: Any) -> list[tuple[float, float]]:
    """Seconds and true error at moments during one run."""
    seen, recipe, start = [], mf.DeepRecipe(**settings), time.perf_counter()

    def note(u: Any) -> None:
        seen.append((time.perf_counter() - start, u))

    def values(u: Any, points: Array) -> Any:
        return u(points[:, :1], t=points[:, 1]) if name in TIMED else u(points)

    mf.solve(problem_of(name), recipe=recipe, tol=0, max_seconds=seconds, callback=note)
    error = error_meter(name)
    return [(moment, error(partial(values, u))) for moment, u in seen]


def theirs(name: str, seconds: float) -> list[tuple[float, float]]:
    dde = import_deepxde()
    model, copies = fit(dde, partial(compiled, dde, name), seconds, lbfgs=name != "string")
    (load, _), error, steps = packed_loss(dde.backend.tf, model), error_meter(name), []
    for moment, packed in copies:
        load(packed)
        steps.append((moment, error(model.predict)))
    return steps


def entry(side: str, name: str, seconds: float, core: int) -> dict[str, list[float]]:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [core])
    steps = ours(name, seconds) if side == "ours" else theirs(name, seconds)
    moments, errors = ([float(f"{x:.4g}") for x in column] for column in zip(*steps, strict=True))
    return {"seconds": moments, "error": errors}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Race the deep recipe against DeepXDE.")
    parser.add_argument("record", type=Path, help="its cases with this time limit are kept")
    parser.add_argument("--seconds", type=float, default=100, help="for each side on each case")
    given = parser.parse_args(arguments)
    record = json.loads(given.record.read_text()) if given.record.exists() else {}
    cores = sorted(getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))(0))[:2]
    threads = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL")}
    for name in BOXES:
        if record.get(name, {}).get("allowed_seconds") == given.seconds:
            print(f"{name}: kept from the record", file=sys.stderr)
            continue
        with ThreadPoolExecutor(len(cores)) as pool:
            jobs = {
                side: pool.submit(apart, "race.entry", [side, name, given.seconds, core], threads)
                for side, core in (("ours", cores[0]), ("theirs", cores[-1]))
            }
        load = round(getattr(os, "getloadavg", lambda: [0])()[0], 1)
        run = {"allowed_seconds": given.seconds, "side_by_side": len(cores) > 1, "load": load}
        store(
            given.record, name, run | machine() | {side: job.result() for side, job in jobs.items()}
        )
        print(f"{name}: done", file=sys.stderr)


if __name__ == "__main__":
    main()
