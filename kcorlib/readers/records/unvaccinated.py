"""The count that tells whether records are a fair source of unvaccinated people."""

import numpy as np

from kcorlib.readers.cells.dates import NEVER
from kcorlib.readers.checks.missing_deaths import FEWEST_DEATHS
from kcorlib.readers.records.followed import Followed
from kcorlib.readers.row_account import USED, Findings

NOT_YET_VACCINATED = "no dose before an enrollment, and there is no dose 0"

_MANY_SURVIVE, _FEW_SURVIVORS = 0.25, 10


class UnvaccinatedCount:
    """People who are in a file for a later dose, or for their death, are no fair dose 0."""

    def __init__(self, enrollments: list[int]) -> None:
        self._enrollments = enrollments
        self._vaccinated = self._unvaccinated = self._living = self._living_unvaccinated = 0
        self._rows_only_at_dose_0 = 0

    def add(self, batch: Followed) -> None:
        if self._living_unvaccinated:
            return  # one such person settles it
        first_dose = batch.dosed_from[0]
        unvaccinated = batch.used & (first_dose == NEVER)
        living = batch.used & (batch.people.death == NEVER)
        self._unvaccinated += int(unvaccinated.sum())
        self._vaccinated += int((batch.used & ~unvaccinated).sum())
        self._living += int(living.sum())
        self._living_unvaccinated += int((unvaccinated & living).sum())
        dosed = [(first_dose <= 7 * week) & (batch.leaves >= week) for week in self._enrollments]
        self._rows_only_at_dose_0 += batch.people.n_rows(batch.used & ~np.any(dosed, axis=0))

    def settle(self, findings: Findings) -> bool:
        """Whether there is a dose 0. If there is none, `findings` is told who is left out."""
        # Among the very old, it is no surprise if none of the unvaccinated lives to the end.
        surviving = self._living / max(self._vaccinated, 1)
        telling = surviving >= _MANY_SURVIVE and surviving * self._unvaccinated >= _FEW_SURVIVORS
        all_died = telling and self._unvaccinated >= FEWEST_DEATHS and not self._living_unvaccinated
        if self._unvaccinated and not all_died:
            return True
        findings.account[USED] -= self._rows_only_at_dose_0
        findings.account[NOT_YET_VACCINATED] += self._rows_only_at_dose_0
        who = "Everybody who has no dose also has a death" if all_died else "Everybody has a dose"
        findings.warnings.append(
            f"{who}, so the input is no source of unvaccinated people and there is no dose 0. "
            "Those who were vaccinated after an enrollment are left out of it: they are known to "
            "have lived until their dose. For a dose 0, add the whole population."
        )
        return False
