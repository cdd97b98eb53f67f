"""How often an honest registry of several files is stopped, warned of or miscounted.

`python -m tests.validation.registries` prints the figures that the docs give.
"""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from kcorlib.base.errors import InputError
from tests.readers import honest
from tests.readers.samples import ENROLL, read


def outcome(seed):
    """What becomes of one registry, beside the same people with a row each."""
    people = int(10 ** np.random.default_rng(seed).uniform(2.3, 4.2))
    files, params, truth = honest.linked(seed, people)
    with TemporaryDirectory() as folder:
        try:
            source = read(honest.write(Path(folder), **files), **ENROLL, **params)
        except InputError as error:
            return f"stopped: {error}"
    if not source.counts.equals(read(truth, **ENROLL).counts):
        return "miscounted"
    return " ".join(source.provenance.warnings) or "exact, with no warning"


if __name__ == "__main__":
    for what, registries in Counter(map(outcome, range(2000, 2400))).items():
        print(registries, what)
