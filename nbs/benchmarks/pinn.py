"""The benchmark cases in DeepXDE. See 34_deepxde.ipynb."""

import importlib
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cases import Case, error_meter, quadrature
from mfvpinn._basics.base import Array, require


def import_deepxde() -> Any:
    os.environ["DDE_BACKEND"] = "tensorflow"
    os.environ["TF_USE_LEGACY_KERAS"] = "1"
    dde = require("deepxde", "deepxde")
    dde.config.set_default_float("float64")
    dde.config.set_random_seed(0)
    dde.config.enable_xla_jit()
    importlib.import_module("tf_keras")  # or the first layer would import it on the clock
    return dde


def build_model(dde: Any, case: Case, load_size: float) -> Any:
    geometry = dde.geometry.Rectangle(*case.box)
    for hole in case.holes:
        if geometry.on_boundary(np.array(hole, float)).any():  # the L's missing quarter
            geometry = dde.geometry.Polygon([[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]])
        else:
            geometry = geometry - dde.geometry.Rectangle(*hole)

    def residual(x: Any, u: Any, f: Any) -> Any:
        return (dde.grad.hessian(u, x, i=0, j=0) + dde.grad.hessian(u, x, i=1, j=1) + f) / load_size

    boundary = dde.icbc.DirichletBC(geometry, lambda x: case.exact(x)[:, :1], lambda _, on: on)
    data = dde.data.PDE(
        geometry,
        residual,
        boundary,
        num_domain=1200,
        num_boundary=120,
        auxiliary_var_function=lambda x: case.f(x)[:, None],
    )
    net = dde.nn.FNN([2, 50, 50, 50, 50, 1], "tanh", "Glorot uniform")
    low, high = np.array(case.box, float)
    net.apply_feature_transform(lambda x: (2 * x - low - high) / (high - low))
    model = dde.Model(data, net)
    model.compile("adam", lr=0.001, loss_weights=[1, 100 / load_size], verbose=0)
    return model


def packed_loss(tf: Any, model: Any) -> tuple[Any, Any]:
    """Functions of one vector of weights: to load it, and to give the loss and its gradient."""
    variables, state = model.net.trainable_variables, model.train_state
    sizes = [int(np.prod(variable.shape)) for variable in variables]

    def load(packed: Any) -> None:
        for variable, values in zip(variables, tf.split(packed, sizes), strict=True):
            variable.assign(tf.reshape(values, variable.shape))

    def loss_and_gradient(packed: Any) -> tuple[Any, Any]:
        load(packed)
        with tf.GradientTape() as tape:
            losses = model.outputs_losses_train(state.X_train, None, state.train_aux_vars)[1]
            loss = tf.reduce_sum(losses)
        return loss, tf.concat([tf.reshape(g, [-1]) for g in tape.gradient(loss, variables)], 0)

    return load, tf.function(loss_and_gradient, jit_compile=True)


def fit(dde: Any, build: Callable[[], Any], seconds: float, lbfgs: bool = True) -> tuple[Any, Any]:
    """The model from `build`, trained, and pairs of seconds and weights from along the way."""
    copies: list[tuple[float, Array]] = []

    def current() -> Array:
        return np.concatenate([np.ravel(variable) for variable in model.net.trainable_variables])

    def keep(packed: Array | None = None) -> None:
        now = time.perf_counter() - start
        if not copies or now > min(1.2 * copies[-1][0], seconds):
            copies.append((now, current() if packed is None else packed.copy()))
        if now > seconds and packed is not None:
            raise StopIteration  # SciPy's signal to return

    start = time.perf_counter()
    model = build()
    model.outputs_losses_test = model.outputs_losses_train  # the same points: compile only once
    model.train(iterations=1, verbose=0)  # compiles, which must not come out of Adam's share
    share = seconds / 10 if lbfgs else start + seconds - time.perf_counter()
    watch, timer = dde.callbacks.Callback(), dde.callbacks.Timer(share / 60)
    watch.on_epoch_end = keep
    model.train(iterations=10**9, display_every=10**9, callbacks=[timer, watch], verbose=0)
    if not lbfgs:
        return model, copies
    _, loss_and_gradient = packed_loss(dde.backend.tf, model)
    dde.optimizers.set_LBFGS_options(maxiter=10**8)
    found = minimize(
        lambda packed: tuple(part.numpy() for part in loss_and_gradient(packed)),
        current(),
        jac=True,
        method="L-BFGS-B",
        callback=keep,
        options=dde.optimizers.LBFGS_options,
    )
    if copies[-1][0] <= seconds:  # it ended by itself
        copies.append((time.perf_counter() - start, found.x))
    return model, copies


def train(case: Case, seconds: float) -> list[dict[str, float]]:
    """Seconds and true error at moments during one training run of DeepXDE."""
    dde = import_deepxde()
    tf, (points, weights) = dde.backend.tf, quadrature(case)
    load_size = max(1, np.sqrt(np.average(case.f(points) ** 2, weights=weights)))
    model, copies = fit(dde, lambda: build_model(dde, case, load_size), seconds)
    load, _ = packed_loss(tf, model)

    def jet(points: Array) -> Array:
        with tf.GradientTape() as tape:
            tape.watch(x := tf.constant(points))
            u = model.net(x)
        return np.hstack([u, tape.gradient(u, x)])

    error, steps = error_meter(case), []
    for moment, packed in copies:
        load(packed)
        steps.append({"seconds": moment, "size": len(packed), "error": error(jet)})
    return steps
