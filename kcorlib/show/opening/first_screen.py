"""The top of the index and of each stratum's page: two figures, and four short answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from kcorlib.show.common.elements import Group, Heading, Prose, image
from kcorlib.show.opening import answers, figures
from kcorlib.show.opening.comparison import Leading

_MOST_CAUTIONS = 3
_MOST_WORDS = 220

# The look travels with the element, so that JupyterLab shows it as a page does. Each figure stands
# above the answers that go with it, which keeps them together on a phone.
_STYLE = """
.first-screen { margin-bottom: 2.5rem; }
.first-screen .scope { margin: .5rem 0 .6rem; max-width: none; color: #444d56; }
.first-screen .columns { display: flex; flex-wrap: wrap; gap: 0 1.8rem; }
.first-screen .column { flex: 1 1 22rem; min-width: 0; }
.first-screen figure { margin: .4rem 0 0; }
.first-screen img { width: 100%; max-width: 32rem; }
.first-screen .column p { margin: 0; max-width: none; line-height: 1.4; }
.first-screen .column .question { margin: .6rem 0 .1rem; font-weight: 700; }
.first-screen .cautions { margin: 1rem 0 0; max-width: none; font-size: 15px; line-height: 1.35; }
.first-screen .cautions li { max-width: none; }
"""


class Answer(NamedTuple):
    question: str
    sentences: Sequence[str]


@dataclass(frozen=True, repr=False)
class FirstScreen(Prose):
    """`paragraphs` say who is compared, and `warnings` are the cautions."""

    answers: Sequence[Answer] = ()
    figures: Sequence[Figure | None] = (None, None)
    afterwards: Prose = field(default_factory=Prose)

    def __repr__(self) -> str:
        lines = list(self.paragraphs)
        for answer in self.answers:
            lines += [answer.question, *answer.sentences]
        return "\n".join([*lines, *self.warnings, repr(self.afterwards)]).strip()

    def _column(self, i: int) -> str:
        figure = self.figures[i]
        html = f"<figure>{image(figure)}</figure>" if figure else ""
        for question, sentences in self.answers[2 * i : 2 * i + 2]:
            html += f'<p class="question">{escape(question)}</p>'
            html += f'<p class="answer">{escape(" ".join(sentences))}</p>'
        return f'<div class="column">{html}</div>'

    def _repr_html_(self) -> str:
        # Under a heading, the input's warnings are not taken for further cautions.
        below = Group([Heading("About the data"), self.afterwards] if repr(self.afterwards) else [])
        return (
            f'<style>{_STYLE}</style><div class="first-screen tex2jax_ignore mathjax_ignore">'
            f'<p class="scope">{escape(" ".join(self.paragraphs))}</p>'
            f'<div class="columns">{self._column(0)}{self._column(1)}</div>'
            f"{Prose(warnings=self.warnings)._repr_html_()}</div>{below._repr_html_()}"
        )


def _answers(lead: Leading) -> list[Answer]:
    return [
        Answer("How did deaths compare?", answers.deaths_compared(lead)),
        Answer("Did the gap change?", answers.gap_changed(lead)),
        Answer("What does KCOR read?", answers.kcor_reads(lead)),
        Answer("Did the causes differ?", answers.causes_differed(lead)),
    ]


def cautions_shown(lead: Leading) -> list[Any]:
    """The largest of the comparison's cautions, and up to two more while the screen stays short."""
    texts = [*lead.titles, *answers.scope(lead)]
    for question, sentences in _answers(lead):
        texts += [question, *sentences]
    shown: list[Any] = []
    for row in lead.rows_of(lead.results.cautions)[:_MOST_CAUTIONS]:
        texts.append(row.note)
        if shown and len(" ".join(texts).split()) > _MOST_WORDS:
            break
        shown.append(row)
    return shown


def first_screen(lead: Leading, afterwards: Prose) -> FirstScreen:
    return FirstScreen(
        paragraphs=answers.scope(lead),
        warnings=[row.note for row in cautions_shown(lead)],
        answers=_answers(lead),
        figures=[figures.weekly_figure(lead), figures.kcor_figure(lead)],
        afterwards=afterwards,
    )
