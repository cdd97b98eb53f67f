"""Quantile regression on a polynomial in time: a batched simplex, with cvxpy behind it.

The solvers take `y` and `used`, shaped (rows, n), and one design matrix (n, p) for all rows.
They return coefficients (rows, p), which are NaN where the solver failed.
"""

import threading

import numpy as np

from kcorlib.base.arrays import Array

_CVXPY = threading.Lock()


def check_loss(residual: Array, tau: float) -> Array:
    return np.maximum(tau * residual, (tau - 1) * residual)


def solve_each(y: Array, used: Array, x: Array, tau: float) -> Array:
    """One linear programme per row."""
    coefficients = np.full((len(y), x.shape[1]), np.nan)
    with _CVXPY:  # cvxpy numbers its objects from one unguarded counter
        import cvxpy as cp  # slow to import, and most runs never need it

        for row, keep in enumerate(used):
            beta = cp.Variable(x.shape[1])
            above, below = (cp.Variable(keep.sum(), nonneg=True) for _ in range(2))
            problem = cp.Problem(
                cp.Minimize(cp.sum(tau * above + (1 - tau) * below)),
                [x[keep] @ beta + above - below == y[row, keep]],
            )
            try:
                problem.solve(solver=cp.HIGHS)
            except cp.SolverError:
                continue
            if problem.status == cp.OPTIMAL:
                coefficients[row] = beta.value
    return coefficients


def solve_batch(y: Array, used: Array, x: Array, tau: float) -> Array:
    """All rows at once, by simplex steps with an exact line search (Barrodale and Roberts).

    An optimum passes through p of the points. Each step lets go of the one whose release lowers
    the loss fastest, and follows that edge to its lowest point, a weighted quantile.
    """
    n, p = x.shape
    y = np.where(used, y, 0.0)
    # A fixed nudge, far below any tolerance, keeps a (p + 1)th point off the fitted curve.
    nudged = y + 1e-10 * np.sin(np.arange(n) ** 2)
    rank = used.cumsum(axis=1)
    basis = np.stack([(rank > rank[:, -1:] * (j + 0.5) / p).argmax(1) for j in range(p)], axis=1)
    rows = np.arange(len(y))
    for _ in range(4 * n):
        here = np.arange(len(rows))
        inverse = np.linalg.inv(x[basis[rows]])
        beta = np.vecdot(inverse, nudged[rows[:, None], basis[rows]][:, None])
        residual = nudged[rows] - beta @ x.T
        free = used[rows]
        free[here[:, None], basis[rows]] = False
        pull = np.einsum("rp,rpq->rq", ((tau - (residual < 0)) * free) @ x, inverse)
        slopes = np.concatenate([1 - tau - pull, tau + pull], axis=1)
        edge = slopes.argmin(axis=1)
        slope = slopes[here, edge]

        moving = slope < -1e-9
        rows, edge, slope = rows[moving], edge[moving], slope[moving]
        if not rows.size:
            break
        direction = inverse[here[moving], :, edge % p] * np.where(edge < p, 1, -1)[:, None]
        speed = (direction @ x.T) * free[moving]
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = residual[moving] / speed
            # Points that are not ahead go to infinity. A mask would do the same at twice the cost.
            order = np.fmin(np.abs(distance) / (distance > 0), np.inf).argsort(axis=1)
        gained = np.abs(speed).take(order + n * np.arange(len(rows))[:, None]).cumsum(axis=1)
        lowest = (gained >= -slope[:, None]).argmax(axis=1)
        basis[rows, edge % p] = order[np.arange(len(rows)), lowest]
    coefficients = np.linalg.solve(x[basis], np.take_along_axis(y, basis, 1)[..., None])[..., 0]
    coefficients[rows] = np.nan
    return coefficients


def solve(y: Array, used: Array, x: Array, tau: float) -> Array:
    """The batch, which is exact and far quicker; cvxpy retries any row that it gives up on."""
    coefficients = solve_batch(y, used, x, tau)
    if (stuck := np.isnan(coefficients[:, 0])).any():
        coefficients[stuck] = solve_each(y[stuck], used[stuck], x, tau)
    return coefficients
