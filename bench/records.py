"""Records to counts, on a generated file the size of the Czech national one.

The ten-times case needs 15 GB of temporary disk; KCOR_BENCH_LARGE=0 leaves it out.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from bench.measure import Usage, run, show
from kcorlib.base.weeks import parse_week, week_label

ROWS = 12_600_000
PARTS = 20

ORDINALS = ("Prvni", "Druha", "Treti", "Ctvrta", "Pata", "Sesta", "Sedma")
DOSES = [f"Datum_{word}_davka" for word in ORDINALS]
PRODUCTS = [f"OckovaciLatkaKod_{word}_davka" for word in ORDINALS]
WARDS = ("Hospitalizace", "JIP", "STAN", "Kyslik", "HFNO", "UPV_ECMO")
HEADER = [
    *("ID", "Infekce", "Pohlavi", "RokNarozeni", "DatumPozitivity", "DatumVysledku", "Vylecen"),
    *("Umrti", "Symptom", "TypTestu", *DOSES, *PRODUCTS, "PrimPricinaHospCOVID"),
    *(f"{what}_{ward}" for ward in WARDS for what in ("bin", "min", "dni", "max")),
    *("Mutace", "DatumUmrtiLPZ", "Long_COVID", "DCCI"),
]
NEEDED = ["Infekce", "RokNarozeni", "Umrti", "DatumUmrtiLPZ", *DOSES]

LOAD = f"import sys, pandas; pandas.read_csv(sys.argv[1], usecols={NEEDED}, dtype=sys.argv[2])"
COUNT = """
import sys
from kcorlib.cohorts.params import Params
from kcorlib.readers.reading import read_source
source = read_source(sys.argv[1], Params(quiet_window=sys.argv[3]))
assert sum(source.provenance.account.values()) == int(sys.argv[2])
assert source.counts.enrollment.nunique() == 7
"""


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
    frame = pl.DataFrame(columns)
    return frame.select(name if name in frame else pl.lit(None).alias(name) for name in HEADER)


def generate(path: Path) -> None:
    with path.open("wb") as file:
        for part in range(PARTS):
            rows = people(ROWS // PARTS, part)
            rows.write_csv(file, include_header=not part, quote_style="non_numeric")


def repeat(path: Path, times: int, target: Path) -> None:
    with path.open("rb") as source, target.open("wb") as file:
        file.write(header := source.readline())
        for _ in range(times):
            source.seek(len(header))
            shutil.copyfileobj(source, file, 1 << 24)
        file.flush()
        os.fsync(file.fileno())  # so that the disk is idle while the reader is timed


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="kcor-bench-") as folder:
        path, large = Path(folder, "records.csv"), Path(folder, "large.csv")
        generate(path)

        def count(data: Path, rows: int, cache: str, window: str = "2022-24:2024-16") -> Usage:
            environment = os.environ | {"KCOR_CACHE_DIR": str(Path(folder, cache))}
            return run([sys.executable, "-c", COUNT, data, rows, window], env=environment)

        # Each is a whole process. Ours includes hashing the file and writing the cache.
        loads = [run([sys.executable, "-c", LOAD, path, dtype]) for dtype in ("str", "category")]
        baseline = min(load.seconds for load in loads)
        runs = [count(path, ROWS, cache) for cache in ("first", "second")]
        ours = min(usage.seconds for usage in runs)
        show(f"size of {ROWS:,} simulated rows, GB", path.stat().st_size / 1e9)
        show("pandas.read_csv of the needed columns, the faster dtype, s", baseline)
        show("records to counts for seven enrollments, s", ours)
        show("  as a share of pandas", ours / baseline, at_most=0.7)
        show("  peak memory, GB", max(usage.peak_gb for usage in runs), at_most=1.5)
        cached = count(path, ROWS, "first", "2023-01:2024-16")
        show("with a new quiet window, as a share of the first read", cached.seconds / ours)

        if os.environ.get("KCOR_BENCH_LARGE") == "0":
            return
        if shutil.disk_usage(folder).free < 11 * path.stat().st_size:
            print("  ten times the rows: NOT RUN, for want of temporary disk space")
            return
        repeat(path, 10, large)
        tenfold = count(large, 10 * ROWS, "large")
        show("ten times the rows, as a multiple of the time", tenfold.seconds / ours, at_most=11)
        show("  peak memory, GB", tenfold.peak_gb, at_most=2)
