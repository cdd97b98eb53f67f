"""Which pages the KCOR report has, and which notebooks make each."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from kcorlib.cohorts.params import Params
from kcorlib.show.common.links import UNFOLDED, report_title, stratum_notebooks, stratum_page

if TYPE_CHECKING:
    from kcorlib.study import Study


class Link(NamedTuple):
    text: str
    href: str


@dataclass(frozen=True)
class Page:
    path: str
    title: str
    notebooks: Sequence[str]
    links: Sequence[Link] = ()
    parameters: dict[str, str] = field(default_factory=dict)
    folded: Collection[str] = ()
    """The notebooks that open as their title alone."""


@dataclass(frozen=True)
class StudyPage:
    """A page about the whole study, which is one notebook. Every other page links to it."""

    notebook: str
    title: str
    path: str
    key: str = ""
    """Any params key that asks for it. It then needs the table that has its notebook's name."""

    def wanted(self, params: Params) -> bool:
        """Whether these parameters call for it. This is asked before the data is read."""
        return not self.key or bool(getattr(params, self.key))

    def possible(self, study: "Study") -> bool:
        return not self.key or self.notebook in study.table_names


STUDY_PAGES = (
    StudyPage("overview", "All results", "index.html"),
    StudyPage("adjusted", "Like with like", "adjusted.html", "adjust_for"),
    StudyPage("input", "The input data", "data.html"),
    StudyPage("paper", "For a paper", "paper.html"),
    StudyPage("since_dose", "Time since a dose", "since_dose.html", "since_dose"),
    StudyPage("current_dose", "By current dose", "current_dose.html", "current_dose"),
)


def notebook_names(params: Params) -> list[str]:
    """Every notebook that a report with these parameters may run."""
    whole = [page.notebook for page in STUDY_PAGES if page.wanted(params)]
    names = [*whole, *stratum_notebooks(params, False), *stratum_notebooks(params, True)]
    return list(dict.fromkeys(names))


def plan_pages(study: "Study") -> list[Page]:
    """The index, the other pages about the whole study, and then a page for each stratum."""
    whole = [page for page in STUDY_PAGES if page.wanted(study.params) and page.possible(study)]
    pages = []
    for page in whole:
        title = report_title(study) if page is whole[0] else page.title
        links = [Link(other.title, other.path) for other in whole if other is not page]
        pages.append(Page(page.path, title, [page.notebook], links))
    strata = study.strata
    unfolded = {*UNFOLDED, *study.params.extra_notebooks}
    for i, stratum in enumerate(strata):
        links = [Link(page.title, f"../{page.path}") for page in whole]
        for word, j in (("Previous", i - 1), ("Next", i + 1)):
            if 0 <= j < len(strata):
                other = strata[j]
                name = other.group if other.enrollment == stratum.enrollment else other.title
                links.append(Link(f"{word}: {name}", f"../{stratum_page(*other.key)}"))
        parameters = {"enrollment": stratum.enrollment, "label": stratum.label}
        notebooks = stratum_notebooks(study.params, stratum.standardized)
        path, folded = stratum_page(*stratum.key), set(notebooks) - unfolded
        pages.append(Page(path, stratum.title, notebooks, links, parameters, folded))
    return pages
