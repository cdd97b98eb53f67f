"""The page of plain text that tells an output checker what is in `repeat/`."""

from collections.abc import Mapping
from textwrap import fill

from kcorlib.base.words import counted, listing
from kcorlib.cohorts.params import METHOD_NAMES
from kcorlib.cohorts.published import DESCRIPTION, MOST_ROWS
from kcorlib.cohorts.record_tables import RECORD_TABLES
from kcorlib.cohorts.strata import by_enrollment
from kcorlib.study import Study

_TABLES = {
    "counts": "people at risk and deaths, by enrollment, stratum, dose and week",
    "counts_no_birth_year": "the same for people who have no birth year",
} | {name: entry.holds for name, entry in RECORD_TABLES.items()}


def _contents(study: Study, rows: Mapping[str, int], has_code: bool) -> list[str]:
    lines = [
        f"- counts/{name}-*.csv, {counted(n, 'row')}: {_TABLES[name]}." for name, n in rows.items()
    ]
    if columns := study.params.adjust_for:
        lines.append(
            f"- The cohorts' counts, and any by current dose or month, are also split by "
            f"{listing(columns)}. Those columns hold the input's own values."
        )
    if "dosed_since" in study.strata[0].counts:
        lines.append(
            "- In counts/counts-*.csv, dosed_since is a head count too: those at risk who have "
            "had a further dose since enrollment."
        )
    account = "rows that were left out" if study.params.round_counts else "rows by their fate"
    lines += [
        f"- counts/{DESCRIPTION}: the input's name and layout, how it was read, its {account}, "
        "and checksums of the files here.",
        "- kcor.yml: the settings of the analysis.",
    ]
    if has_code:
        lines.append("- notebooks/: the authors' own methods, as code with no outputs.")
    return [*lines, f"No file has over {MOST_ROWS:,} rows."]


def _what_was_done(step: int) -> list[str]:
    return [
        f"Every count here is a multiple of {step}. Years, weeks and doses are labels, not counts.",
        f"1. A group is left out, with its deaths, in the weeks in which it has fewer than {step} "
        "people.",
        f"2. Head counts and person-weeks went to the nearest multiple of {step}, or to 0 if they "
        f"were under {step}. A fixed cohort's number at risk is its rounded size less its rounded "
        "exits.",
        "3. Each cause's deaths, other deaths, any expected deaths and those who leave alive were "
        f"rounded by running total. A random start from 0 to {step - 1} was added, and the total "
        "was rounded down. Weekly counts are the differences. The starts come from a hash of the "
        "exact counts, which is written nowhere.",
        f"So a {step} can stand for one death in that week, and a 0 for up to {step - 1} of each "
        "cause. Every figure in the report is computed from these rounded counts.",
    ]


def _what_is_not_protected(study: Study, step: int) -> list[str]:
    enrollments = counted(len(by_enrollment(study.all_strata)), "enrollment")
    lines = [
        "This is not differential privacy. Whether the folder may leave is for you to decide.",
        "- A weekly count above 0 shows that at least one person of that group died, or left, in "
        "that week. Under a cause, it shows that cause too. Each table gives the week of about one "
        f"death in {step} in this way.",
        "- Where a head count changes, or a group's rows begin or end, somebody came, went or had "
        "a dose in that week, and the count then had about the size at which rounding turns.",
        f"- Each enrollment and each table rounds the same people again, and this folder has "
        f"{enrollments}. Together they show more weeks, and can give some exact counts back. So "
        "can another release of these people, with other settings or a longer follow-up.",
        "- If all of a group died, or nearly all, that is shown of each of its members.",
        "- Somebody who knows nearly all of the exact counts can test guesses at the rest.",
        "- Labels, the input's name, the settings and any code are as the authors wrote them. "
        "Read them.",
    ]
    if not study.params.follow_up_end:
        lines.append("- The last week of follow-up may be that of one person's death or leaving.")
    return lines


def checker_note(study: Study, rows: Mapping[str, int], versions: Mapping[str, str]) -> str:
    """`rows` has the size of each table, and `versions` those of the software."""
    has_code = any(name not in METHOD_NAMES for name in study.params.methods)
    step, source = study.params.round_counts, study.provenance
    opening = [
        f"This folder holds the counts behind a KCOR report on {source.name}. The report follows "
        "from them, so only this folder needs to be checked and released."
    ]
    if source.simulated:
        opening.append("The data is simulated, and describes no real person.")
    sections = {"For the output checker": opening, "What is here": _contents(study, rows, has_code)}
    if step:
        sections["What was done"] = _what_was_done(step)
        sections["What this does not protect"] = _what_is_not_protected(study, step)
    else:
        sections["Nothing was rounded"] = [
            "These counts are as the input had them. They can be as small as 1, and can show a "
            "single person's doses and week of death. To round them, run the report again with "
            "round_counts."
        ]
    software = listing([f"{name} {versions[name]}" for name in ("kcorlib", "numpy", "python")])
    sections["Making the report"] = [
        "With kcorlib installed, run `kcor report` in this folder, wherever it is. `kcor tables` "
        f"gives the numbers alone. They were made with {software}; with other versions, intervals "
        "can move a little. Extra notebooks, and edits to kcorlib's own, are not included."
    ]
    if has_code:
        sections["Making the report"].append("The command runs notebooks/, so read that first.")

    blocks = []
    for heading, lines in sections.items():
        blocks.append(f"{heading}\n{'=' * len(heading)}")
        for line in lines:
            indent = "  " if line.startswith("- ") else "   " if line[0].isdecimal() else ""
            blocks.append(fill(line, 79, subsequent_indent=indent, break_on_hyphens=False))
    return "\n\n".join(blocks) + "\n"
