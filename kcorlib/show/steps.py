"""The names that the notebooks import as `steps`. It holds no code of its own."""

from kcorlib.show.common.agreement import (
    compare_curves,
    compare_rates,
    compare_ratios,
    compare_split,
)
from kcorlib.study.for_notebooks import (
    each_cohort,
    method_results,
    own_method,
    pair_ratios,
    paired_curves,
    reported_ratios,
)

__all__ = [
    "compare_curves",
    "compare_rates",
    "compare_ratios",
    "compare_split",
    "each_cohort",
    "method_results",
    "own_method",
    "pair_ratios",
    "paired_curves",
    "reported_ratios",
]
