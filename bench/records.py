"""`kcor tables` on a generated file the size of the Czech national one, against pandas.

Also on 30 million rows of vaccinations. KCOR_BENCH_LARGE=1 adds ten times the national file, which
needs 15 GB of temporary disk.

Each time is that of a whole process, less its start-up: the time of the same process on a small
file of the same kind. Ours thus includes hashing the file, and writing and reading the cache.
Resampling is turned off, since its cost does not depend on the number of records.
"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from bench.measure import ROUNDS, Usage, run, show, show_median
from kcorlib.base.weeks import parse_week, week_label

ROWS = 12_600_000
VACCINATIONS, VACCINEES = 30_000_000, 12_000_000
PARTS = 20

ORDINALS = ("Prvni", "Druha", "Treti", "Ctvrta", "Pata", "Sesta", "Sedma")
DOSES = [f"Datum_{word}_davka" for word in ORDINALS]
PRODUCTS = [f"OckovaciLatkaKod_{word}_davka" for word in ORDINALS]
WARDS = ("Hospitalizace", "JIP", "STAN", "Kyslik", "HFNO", "UPV_ECMO")
HEADER = [
    *("ID", "Infekce", "Pohlavi", "RokNarozeni", "DatumPozitivity", "DatumVysledku", "Vylecen"),
    *("Umrti", "Symptom", "TypTestu", *DOSES, *PRODUCTS, "PrimPricinaHospCOVID"),
    *(f"{what}_{ward}" for ward in WARDS for what in ("bin", "min", "dni", "max")),
    *("Mutace", "DatumUmrtiLPZ", "Long_COVID", "DCCI", "region"),
]
NEEDED = ["Infekce", "RokNarozeni", "Umrti", "DatumUmrtiLPZ", *DOSES]

LOAD = f"import sys, pandas; pandas.read_csv(sys.argv[1], usecols={NEEDED}, dtype=sys.argv[2])"
SMALL_ROWS = 10_000
COUNTS_ONLY = {"replicates": 0, "placebo_splits": 0, "sensitivity": False, "methods": ["none"]}
EVERYTHING = {"cohorts_by": "product", "since_dose": True, "current_dose": True}
ADJUSTED = {"adjust_for": ["sex", "region"]}
BY_VACCINATION = {
    "enrollments": ["2021-13", "2021-20", "2021-24", "2021-30", "2022-06", "2022-26", "2022-47"],
    "columns": {"id": "id", "birth_year": "born", "dose_date": "given", "death": "died"},
}


def people(n: int, part: int) -> pl.DataFrame:
    """Simulated rows, filled about as densely as the national file's."""
    rng, first = np.random.default_rng(part), parse_week("2020-10")
    weeks = [week_label(first + t).replace("W", "") for t in range(500)]

    def cells(values: list[str], codes: np.ndarray, present: np.ndarray) -> pl.Series:
        return pl.Series([*values, None]).gather(np.where(present, codes, len(values)))

    def any_of(values: list[str], present: np.ndarray) -> pl.Series:
        return cells(values, rng.integers(len(values), size=n), present)

    known, infected, dies = (rng.random(n) < share for share in (0.87, 0.38, 0.045))
    infection, death = rng.integers(0, 200, n), rng.integers(0, 240, n)
    bands = [f"{year}-{year + 4}" for year in range(1920, 2025, 5)]
    columns = {
        "ID": part * n + np.arange(n),
        "Infekce": any_of(["1"] * 9 + ["2"], infected),
        "Pohlavi": any_of(["1", "2"], known).cast(pl.Int8),
        "RokNarozeni": any_of(bands, known).fill_null("-"),
        "DatumPozitivity": cells(weeks, infection, infected),
        "DatumVysledku": cells(weeks, infection, infected),
        "Vylecen": cells(weeks, infection + 2, infected),
        "Umrti": cells(weeks, death, dies & (rng.random(n) < 0.08)),
        "Symptom": any_of(["0", "1"], infected).cast(pl.Int8),
        "TypTestu": any_of(["PCR", "AG"], infected),
        "Mutace": any_of(["Omikron BA.1/2", "Delta", "Původní"], infected),
        "DatumUmrtiLPZ": cells(weeks, death, dies),
        "DCCI": rng.integers(0, 6, n),
    }
    week, has = rng.integers(42, 85, n), known
    shares = (0.66, 0.95, 0.65, 0.2, 0.3, 0.15, 0.03)
    for dose, product, share in zip(DOSES, PRODUCTS, shares, strict=True):
        has = has & (rng.random(n) < share) & ~(dies & (death < week))
        columns[dose] = cells(weeks, week, has)
        columns[product] = any_of(["CO01"] * 8 + ["CO02", "CO03"], has)
        week = week + rng.integers(3, 40, n)
    columns["region"] = any_of([f"CZ0{code}" for code in range(10, 24)], known)
    frame = pl.DataFrame(columns)
    return frame.select(name if name in frame else pl.lit(None).alias(name) for name in HEADER)


def generate(path: Path, n_rows: int = ROWS) -> None:
    with path.open("wb") as file:
        for part in range(PARTS):
            rows = people(n_rows // PARTS, part)
            rows.write_csv(file, include_header=not part, quote_style="non_numeric")


def vaccinations(path: Path, n_rows: int, n_people: int) -> None:
    """A row for each dose, and one for each person who has none, all in random order."""
    rng = np.random.default_rng(0)
    person = rng.permutation(
        np.append(np.arange(n_people), rng.integers(0, 0.8 * n_people, n_rows - n_people))
    )
    born = rng.integers(1920, 2010, n_people, np.int16)
    death = np.where(rng.random(n_people) < 0.045, rng.integers(0, 1400, n_people, np.int16), 9999)
    start = np.datetime64("2021-01-01")
    with path.open("wb") as file:
        for part, who in enumerate(np.array_split(person, PARTS)):
            day = rng.integers(0, 900, len(who))
            vaccinated, dies = (who < 0.8 * n_people) & (day <= death[who]), death[who] < 9999
            rows = {
                "id": "P" + pl.Series(who).cast(pl.String).str.zfill(9),
                "born": born[who],
                "given": pl.Series(start + day).scatter(np.flatnonzero(~vaccinated), None),
                "died": pl.Series(start + death[who]).scatter(np.flatnonzero(~dies), None),
            }
            pl.DataFrame(rows).write_csv(file, include_header=not part)


def repeat(path: Path, times: int, target: Path) -> None:
    with path.open("rb") as source, target.open("wb") as file:
        file.write(header := source.readline())
        for _ in range(times):
            source.seek(len(header))
            shutil.copyfileobj(source, file, 1 << 24)
        file.flush()
        os.fsync(file.fileno())  # so that the disk is idle while the reader is timed


def tables(data: Path, cache: Path | None = None, **params: object) -> Usage:
    """Run `kcor tables` into a new folder, with an empty cache unless one is given."""
    folder = Path(tempfile.mkdtemp(dir=data.parent))
    (folder / "params.json").write_text(json.dumps(COUNTS_ONLY | params))
    flags = ["--data", data, "--params", folder / "params.json", "--out", folder / "out"]
    environment = os.environ | {"KCOR_CACHE_DIR": str(cache or folder / "cache")}
    usage = run([sys.executable, "-m", "kcorlib", "tables", *flags], env=environment)
    assert pl.read_csv(folder / "out/tables/counts.csv", columns=["enrollment"]).n_unique() == 7
    return usage


def report(data: Path, **params: object) -> float:
    """The seconds of `kcor report` with the default methods and resampling, and an empty cache."""
    folder = Path(tempfile.mkdtemp(dir=data.parent))
    (folder / "params.json").write_text(json.dumps(params))
    flags = ["--data", data, "--params", folder / "params.json", "--out", folder / "out"]
    environment = os.environ | {"KCOR_CACHE_DIR": str(folder / "cache")}
    return run([sys.executable, "-m", "kcorlib", "report", *flags], env=environment).seconds


def after_start_up(
    command: Callable[[Path], Usage], data: Path, small: Path
) -> tuple[float, float]:
    """The time on `data` less that on `small`, and the memory."""
    start_up, usage = command(small).seconds, command(data)
    return usage.seconds - start_up, usage.peak_gb


def with_pandas(data: Path, dtype: str) -> Usage:
    return run([sys.executable, "-c", LOAD, data, dtype])


def by_person(folder: Path) -> None:
    path, small, large = (folder / f"{name}.csv" for name in ("records", "small", "large"))
    generate(path)
    generate(small, SMALL_ROWS)
    loads = [partial(with_pandas, dtype=dtype) for dtype in ("str", "category")]
    commands = [*loads, tables, partial(tables, **EVERYTHING), partial(tables, **ADJUSTED)]
    rounds = [[after_start_up(one, path, small) for one in commands] for _ in range(ROUNDS)]
    (*with_dtypes, plain, full, adjusted), peaks = np.transpose(rounds)
    baseline = min(with_dtypes, key=np.median)
    show(f"size of {ROWS:,} simulated rows, GB", path.stat().st_size / 1e9)
    show_median("pandas.read_csv of the needed columns, the faster dtype, s", baseline)
    show_median("kcor tables for seven enrollments, after start-up, s", plain)
    show_median("  as a share of pandas", plain / baseline, at_most=0.6)
    show("  peak memory, GB", peaks[-3].max(), at_most=0.6)
    show_median("by product, time since dose and current dose, as a multiple", full / plain, 2)
    show("  peak memory, GB", peaks[-2].max(), at_most=2)
    show_median("within sex and 14 regions, as a multiple", adjusted / plain, 2)
    show("  peak memory, GB", peaks[-1].max(), at_most=2)
    plain_report, adjusted_report = report(path), report(path, **ADJUSTED)
    show("their full report, s", plain_report)
    show("  within sex and 14 regions, as a multiple", adjusted_report / plain_report, at_most=1.5)
    first = tables(path, folder / "cache")
    again = tables(path, folder / "cache", quiet_window="2023-01:2024-16")
    show(
        "a new quiet window, as a share of the first run, with start-up",
        again.seconds / first.seconds,
    )

    if os.environ.get("KCOR_BENCH_LARGE") != "1":
        return
    if shutil.disk_usage(folder).free < 11 * path.stat().st_size:
        print("  ten times the rows: NOT RUN, for want of temporary disk space")
        return
    repeat(path, 10, large)
    # Copies die ten at a time, so an ordinary gap between deaths looks like missing ones.
    tenfold, peak = after_start_up(partial(tables, allow=["missing_deaths"]), large, small)
    show("ten times the rows, as a multiple of the time", tenfold / np.median(plain), at_most=11)
    show("  peak memory, GB", peak, at_most=2)


def by_vaccination(folder: Path) -> None:
    small, tenth, whole = (folder / f"{name}.csv" for name in ("small", "tenth", "whole"))
    for path, share in ((small, 1_000), (tenth, 10), (whole, 1)):
        vaccinations(path, VACCINATIONS // share, VACCINEES // share)
    shorter, _ = after_start_up(partial(tables, **BY_VACCINATION), tenth, small)
    longer, peak = after_start_up(partial(tables, **BY_VACCINATION), whole, small)
    show(f"{VACCINATIONS:,} rows of vaccinations for {VACCINEES:,} people, s", longer)
    show("  as a multiple of the time of a tenth as many", longer / shorter, at_most=11)
    show("  peak memory, GB", peak, at_most=4)


def main() -> None:
    for measure in (by_person, by_vaccination):
        with tempfile.TemporaryDirectory(prefix="kcor-bench-") as folder:
            measure(Path(folder))
