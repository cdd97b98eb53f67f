"""The named simulations that `scenario` and `kcor validate` offer."""

import numpy as np

from kcorlib.base.errors import InputError, suggest
from kcorlib.base.weeks import WEEKS_PER_YEAR
from kcorlib.cohorts.draws import stream
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.simulated.counts import ageing, as_source, band_rows, wave
from kcorlib.cohorts.simulated.worlds import (
    FourBands,
    FrailWave,
    MeasuredGroups,
    OnePopulation,
    OppositeBands,
    Scenario,
    T,
    TwoCohorts,
    always,
)
from kcorlib.readers.source import Source

_WANING = 1 - 0.4 * 0.5 ** (T / 6)
_WAVE = wave(T)
_TRANSIENT = np.where((T >= 8) & (T <= 33), 1.4, 1)
_SEASON = 1 + 0.12 * np.cos(2 * np.pi * (T - 29) / WEEKS_PER_YEAR)  # highest in early January

SCENARIOS: dict[str, Scenario] = {
    "exact null": TwoCohorts("Gamma frailty, constant hazards and no effect."),
    "ageing": TwoCohorts("Both hazards grow by 8.5% a year.", baseline=ageing(T)),
    "wave": TwoCohorts("An epidemic raises both hazards by up to 80% around week 25.", wave=_WAVE),
    "non-gamma frailty": TwoCohorts(
        "Frailty is lognormal, with the same variances.", lognormal=True
    ),
    "waning selection": TwoCohorts(
        "No effect, but dose 1 starts 40% healthier, an advantage that halves every six weeks.",
        selection=_WANING,
    ),
    "later vaccination": TwoCohorts(
        "Vaccination removes 80% of an epidemic's hazard, and half of dose 0 is vaccinated just "
        "before it.",
        wave=_WAVE,
        protection=0.8,
        vaccinated_later=0.5,
    ),
    "protection": TwoCohorts(
        "Vaccination removes 80% of an epidemic's hazard.", wave=_WAVE, protection=0.8
    ),
    "protection and selection": TwoCohorts(
        "Vaccination removes 80% of an epidemic's hazard, and dose 1 starts 40% healthier.",
        wave=_WAVE,
        protection=0.8,
        selection=_WANING,
    ),
    "transient harm": TwoCohorts(
        "Vaccination raises the hazard by 40% in weeks 8 to 33.", harm=_TRANSIENT
    ),
    "constant harm": TwoCohorts(
        "Vaccination raises the hazard by 20% for good.", harm=always(1.2), in_range=False
    ),
    "small cohorts": TwoCohorts("The exact null with a thirtieth of the people.", size=1 / 30),
}

_SELECTED = "The frail, and half of those with under about {} weeks to live, go unvaccinated."
_SELECTIONS = {
    "no selection": ("People are vaccinated at random.", None),
    "brief selection": (_SELECTED.format(10), 10),
    "long selection": (_SELECTED.format(40), 40),
}
_EFFECTS = {
    "no effect": ("The dose does nothing.", 0, always()),
    "protection": ("The dose removes 80% of an epidemic's hazard.", 0.8, always()),
    "transient harm": ("The dose raises other deaths by 40% in weeks 8 to 33.", 0, _TRANSIENT),
    "lasting harm": (
        "The dose raises other deaths by 40% from week 8 on.",
        0,
        np.where(T >= 8, 1.4, 1),
    ),
}
SCENARIOS |= {
    f"{effect} with {selection}": OnePopulation(
        f"{who} {what}", ageing(T) * _SEASON, _WAVE, protection, harm, foresight_weeks=weeks
    )
    for selection, (who, weeks) in _SELECTIONS.items()
    for effect, (what, protection, harm) in _EFFECTS.items()
}
SCENARIOS["constant harm with no selection"] = OnePopulation(
    "People are vaccinated at random. The dose raises other deaths by 20% from the first week.",
    ageing(T) * _SEASON,
    _WAVE,
    harm=always(1.2),
    in_range=False,
)
_SLOW_HARMS = {
    "ramping harm": ("by 1% more each week, up to 40%", 1 + 0.01 * np.minimum(T, 40)),
    "growing harm": ("by 0.5% more each week, without end", 1.005**T),
}
SCENARIOS |= {
    f"{name} with no selection": OnePopulation(
        f"People are vaccinated at random. The dose raises other deaths {how}.",
        ageing(T) * _SEASON,
        _WAVE,
        harm=harm,
        in_range=False,
    )
    for name, (how, harm) in _SLOW_HARMS.items()
}
# Selection that fades raises the ratio over time and this effect lowers it, so the two cancel.
SCENARIOS["lasting benefit with brief selection"] = OnePopulation(
    f"{_SELECTED.format(10)} The dose lowers other deaths by 40% from week 8 on.",
    ageing(T) * _SEASON,
    _WAVE,
    harm=np.where(T >= 8, 0.6, 1),
    in_range=False,
    foresight_weeks=10,
)

_BANDS_DIFFER = (
    "Four bands differ in uptake, in how much healthier the willing are, and in how hard an "
    "epidemic hits them."
)
_WITHIN_BANDS = {
    "steady selection": ("", None),
    "brief selection": (" Half of those with under about 10 weeks to live go unvaccinated.", 10),
    "long selection": (" Half of those with under about 40 weeks to live go unvaccinated.", 40),
}
SCENARIOS |= {
    f"{effect} with {selection} in four bands": FourBands(
        f"{_BANDS_DIFFER}{who} {what}",
        ageing(T) * _SEASON,
        _WAVE,
        protection,
        harm,
        foresight_weeks=weeks,
    )
    for selection, (who, weeks) in _WITHIN_BANDS.items()
    for effect, (what, protection, harm) in _EFFECTS.items()
}
SCENARIOS |= {
    "a wave that hits the frail in four bands": FrailWave(
        f"{_BANDS_DIFFER} The dose does nothing, but the epidemic raises the hazard of the "
        "healthier, who take it, by only 40% as much.",
        ageing(T) * _SEASON,
        _WAVE,
        protection=0.6,
        in_range=False,
    ),
    "waves in the baselines in four bands": FourBands(
        f"{_BANDS_DIFFER} The dose removes 80% of its hazard, and it strikes in both baselines.",
        ageing(T) * _SEASON,
        wave(T + 22) + 3 * wave(T - 60),  # these peak in weeks 3 and 85
        protection=0.8,
        in_range=False,
    ),
    "opposite effects in four bands": OppositeBands(
        f"{_BANDS_DIFFER} In weeks 8 to 52, the dose multiplies other deaths by 1.4 in the two "
        "older bands, and divides them by 1.4 in the two younger.",
        ageing(T) * _SEASON,
        _WAVE,
        harm=np.where((T >= 8) & (T <= 52), 1.4, 1),
        in_range=False,
    ),
}
SCENARIOS |= {
    f"{effect} in {cells} cells": MeasuredGroups(
        f"Frailer groups have less uptake and a harder epidemic, and the column `group` records "
        f"them. {what}",
        ageing(T) * _SEASON,
        _WAVE,
        harm=harm,
        cells=cells,
    )
    for effect, what, harm in (
        ("no effect", "The dose does nothing.", always()),
        ("transient harm", "The dose raises deaths by 40% in weeks 8 to 33.", _TRANSIENT),
    )
    for cells in (10, 2000)
}


def scenario_name(name: str, key: str) -> str:
    """The name in `SCENARIOS` that the value of the params key `key` stands for."""
    if name.lower() not in SCENARIOS:
        raise InputError(f"{key}: there is no '{name}'. {suggest(name, SCENARIOS)}")
    return name.lower()


def scenario_source(name: str, params: Params) -> Source:
    """One data set of a scenario, for a report."""
    name = scenario_name(name, "scenario")
    scenario, rng = SCENARIOS[name], stream(params.seed, "scenario", name)
    bands = scenario.bands(rng).items()
    return as_source([band_rows(year, band.counts(rng), params) for year, band in bands])
