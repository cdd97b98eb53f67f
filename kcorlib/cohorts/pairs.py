"""Which cohorts are compared, and which of each two is the reference."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import combinations

from kcorlib.base.words import listing
from kcorlib.cohorts.params import Params
from kcorlib.readers.cells.labels import dose_order, is_unexposed
from kcorlib.readers.source import UNKNOWN_PRODUCT

Pair = tuple[str, str]
"""A dose, and the reference dose that it is compared with."""

SMALLEST_SHARE = 0.001
"""Of an enrollment's people, for a dose to be compared by default."""

WHAT_REMAINS = (
    "Cohorts are split by product. Where two products are compared, people who chose to be "
    "vaccinated are on both sides, so that choice counts for less. Products were still not given "
    "at random: who was offered which, where and when, differs, and so does the time since the "
    "dose."
)


def in_order(doses: Iterable[str], params: Params) -> tuple[str, ...]:
    """`reference_dose` or else the unexposed cohort, and then the others by their numbers."""
    return tuple(sorted(doses, key=lambda dose: (dose != params.reference_dose, dose_order(dose))))


def _each_with_earlier(doses: Iterable[str]) -> list[Pair]:
    return [(dose, reference) for reference, dose in combinations(doses, 2)]


def _between_products(enrolled: Mapping[str, int], reference: str | None) -> list[Pair]:
    """Products at the same dose. The commonest is the reference, and the largest dose leads."""
    by_dose = defaultdict(list)
    for label in sorted(enrolled, key=lambda label: (label != reference, -enrolled[label])):
        number, _, product = label.partition(" ")
        if number.isdecimal() and (product not in ("", UNKNOWN_PRODUCT) or label == reference):
            by_dose[number].append(label)
    groups = sorted(
        by_dose.values(),
        key=lambda group: (group[0] != reference, -sum(enrolled[d] for d in group)),
    )
    pairs = [pair for group in groups for pair in _each_with_earlier(group)]
    if reference and reference in enrolled and not (pairs and pairs[0][1] == reference):
        return [(label, reference) for label in enrolled if label != reference] + pairs
    return pairs


def choose_pairs(enrolled: Mapping[str, int], params: Params) -> tuple[Pair, ...]:
    """The pairs of one enrollment, from its people by dose. The first pair's reference leads."""
    reference = params.reference_dose
    if params.pairs:
        pairs = [pair for pair in dict.fromkeys(params.pairs) if set(pair) <= set(enrolled)]
        return tuple(sorted(pairs, key=lambda pair: pair[1] != reference))
    least = SMALLEST_SHARE * sum(enrolled.values())
    common = [d for d in in_order(enrolled, params) if enrolled[d] >= least or d == reference]
    if params.cohorts_by == "product":
        return tuple(_between_products({dose: enrolled[dose] for dose in common}, reference))
    return tuple(_each_with_earlier(common))


def reference_doubts(doses: Iterable[str], leading: Iterable[str], params: Params) -> list[str]:
    """A warning, where the labels do not show which of the `doses` is the unexposed one."""
    doses, leading = set(doses), list(dict.fromkeys(leading))
    numbered = all(any(letter.isdecimal() for letter in dose) for dose in doses)
    unexposed = sum(map(is_unexposed, doses))
    chosen = params.pairs or params.reference_dose or params.cohorts_by == "product"
    if chosen or unexposed == 1 or (numbered and not unexposed):
        return []
    return [
        f"The labels do not show which cohort is the unexposed one, so "
        f"{listing([repr(dose) for dose in leading])} was taken as the reference. Choose it with "
        "reference_dose."
    ]
