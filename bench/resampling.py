"""1,000 replicates in a batch, against a loop of general-purpose fits to the same replicates.

Also the Czech tables by `gamma7`, against those by `gamma`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from bench.measure import seconds, show
from bench.report import COUNTS
from kcorlib import load_study
from kcorlib.base.arrays import Array
from kcorlib.methods import gamma
from kcorlib.methods.quantile_regression import check_loss, solve_batch, solve_each
from kcorlib.trust.bootstrap import Bootstrap


def scipy_error(curve: Array, t: Array) -> float:
    """The summed squared error that `least_squares` reaches from a sensible start."""
    scale = curve[-1]

    def residual(p: Array) -> Array:
        return np.log1p(p[1] * p[0] * t / t[-1]) / p[1] - curve / scale

    return 2 * least_squares(residual, (1.0, 0.1), bounds=(1e-9, np.inf)).cost * scale**2


def batch_against_loop() -> None:
    stratum = load_study().stratum(label="1940")
    design, window = stratum.design, stratum.design.quiet_weeks
    deaths, at_risk = (a[:, 0] for a in Bootstrap(stratum, stratum.deaths).draws(window & False))
    t, used = design.t[window].astype(float), np.ones((len(deaths), window.sum()), bool)
    curves = gamma.observed_curve(deaths, at_risk, design)[:, window]
    y, x = np.log(deaths / at_risk)[:, window], np.vander((t - t.mean()) / t.std(), 3)
    solve_each(y[:1], used[:1], x, 0.5)  # so that no import is timed

    def median_loss(solve: Callable[..., Array]) -> Array:
        return check_loss(y - solve(y, used, x, 0.5) @ x.T, 0.5).sum(axis=1)

    contests = {
        "gamma": (
            lambda: gamma.least_squares(curves, used, t)[2],
            lambda: np.array([scipy_error(curve, t) for curve in curves]),
        ),
        "quantile": (lambda: median_loss(solve_batch), lambda: median_loss(solve_each)),
    }
    for name, (batch, loop) in contests.items():
        losses: list[Array] = []
        slow = seconds(lambda loop=loop, losses=losses: losses.append(loop()))
        fast = seconds(batch, repeats=3)
        show(f"{name}: the loop, seconds", slow)
        show(f"{name}: times faster in a batch", slow / fast, at_least=20)
        show(
            f"{name}: largest relative excess of the batch's loss",
            max(batch() / losses[0] - 1),
            1e-6,
        )


def gamma7_against_gamma() -> None:
    """From reading the Czech counts to their table of ratios, with no resampling."""

    def work(method: str) -> None:
        params = {"methods": method, "replicates": 0, "placebo_splits": 0, "wave_alpha": 1.18}
        load_study(COUNTS, params).table("kcor")

    if not COUNTS.exists():
        print("  skipped: the Czech counts are not in ../shared/reference/czech")
        return
    old, new = (seconds(partial(work, method), repeats=3) for method in ("gamma", "gamma7"))
    show("The Czech counts with [gamma] and no resampling, seconds", old)
    show("The same with [gamma7], as a multiple of that", new / old, at_most=1.5)


@threadpool_limits.wrap(1)
def main() -> None:
    batch_against_loop()
    gamma7_against_gamma()
