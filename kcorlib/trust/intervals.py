"""Percentile intervals that hold failed replicates against themselves."""

from typing import Any

import numpy as np

from kcorlib.base.arrays import Array


def tail_size(replicates: int, level: float = 0.95) -> int:
    """The rank, from either end, of the replicate that bounds an interval."""
    return int((replicates + 1) * (1 - level) / 2 + 1e-9)


def sort_replicates(draws: Array) -> Array:
    """With the first axis moved last and put in order, failures (NaN) at the end."""
    ordered = np.moveaxis(draws, 0, -1).copy()
    ordered.sort()
    return ordered


def percentile_interval(draws: Array, level: float = 0.95) -> tuple[Array, Array, Array]:
    """The low end, the high end and the number of failures (NaN) along the first axis.

    A failed replicate could have landed anywhere, so it counts as lying below the low end and
    again as lying above the high end. Once failures fill a tail there is no interval.
    """
    failed = np.isnan(draws).sum(axis=0)
    rank = tail_size(len(draws), level)
    if rank == 0:
        return np.full(failed.shape, np.nan), np.full(failed.shape, np.nan), failed
    ordered = sort_replicates(draws)
    low = np.take_along_axis(ordered, np.maximum(rank - 1 - failed, 0)[..., None], axis=-1)[..., 0]
    high = ordered[..., -rank].copy()  # a view would keep every replicate in memory
    return np.where(failed < rank, low, np.nan), high, failed


def why_no_interval(failed: int, replicates: int, unit: str = "replicates") -> str:
    if tail_size(replicates) == 0:
        return f"no interval: a 95% interval needs at least 39 {unit}"
    return f"no interval: {failed} of {replicates} {unit} failed"


def ratio_row(draws: Array, why_none: str) -> dict[str, Any]:
    """A table's `ratio`, `low`, `high` and `note`, from an estimate and then its replicates."""
    if not draws[0] > 0:
        return {"note": why_none}
    low, high, failed = percentile_interval(np.where(draws > 0, draws, np.nan)[1:])
    if np.isnan(low):
        return {"ratio": draws[0], "note": why_no_interval(int(failed), len(draws) - 1)}
    return {"ratio": draws[0], "low": float(low), "high": float(high), "note": ""}
