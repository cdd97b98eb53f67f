"""A notebook of cells that are easy to show wrongly."""

from tests.run.notebooks import code, save, text

FORMULAS = r"""
# Formulas

$\newcommand{\R}{\mathbb{R}}$ By \eqref{eq:two}, $\boldsymbol{\beta} \in \R^p$ and $a_1 * b_1 * c$.

$$a=b \tag{2} \label{eq:two}$$

$$a=b \\ c=d$$

$$\hat\theta = \arg\max_\theta \sum_{i=1}^n \log f(x_i \mid \theta)$$

\begin{align}
h(t) &= \frac{k}{1 + \theta k t} \\
S(t) &= \begin{cases} 1 & t < 0 \\ e^{-H(t)} & \text{otherwise} \end{cases}
\end{align}
"""
PROSE = """
# Text

See https://a.example/x_y_z, www.b.example, and `$code$`. ~~Struck~~, **bold** and <sub>low</sub>.
- [x] done
- [ ] to do
  1. nested

> Quoted, with $x < y$.

| Risk | Value |
|---|--:|
| $P(D|V)$ | 0.25 |
| A short row |
| `a\\|b` | 1 | one too many |
"""
RARER = r"""
It costs \\$5 *or* \\$10, and only \$2. <!-- Not $3 -->

#Not a heading

Not a term
: and no definition

Write to a@example.org, or see https://a.example/x_(y) and notes.md. H~2~O takes ~5 to ~10 days.

<div class="alert alert-block alert-info"><b>Tip:</b> blue</div>
<div class="alert alert-success">Green</div>
<div class="alert alert-danger">Red</div>
<div class="alert alert-warning">

**Orange**, with $x$.

</div>
"""
SETUP = r"""
import numpy as np, pandas as pd, matplotlib.pyplot as plt, statsmodels.formula.api as smf
from IPython.display import Latex, Markdown
frame = pd.DataFrame({r"$\theta$": [0.5, 12.25, 300], "deaths": [3, 40, 500]})
frame
"""
CELLS = [
    text(FORMULAS),
    text(PROSE),
    text(RARER),
    code(SETUP),
    code("frame.style.highlight_max().format(precision=1).set_caption('Styled')"),
    code("pd.DataFrame(np.arange(40).reshape(2, 20) * 1001.5).add_prefix('a_long_name_')"),
    code("smf.ols('y ~ x', {'x': [1, 2, 3, 4] * 5, 'y': range(20)}).fit().summary(slim=True)"),
    code("for n in (0, 50, 100): print(f'\\r{n}% done', end='', flush=True)"),
    code("print('\\x1b[31mred\\x1b[0m <b> $x$ https://c.example/')"),
    code(r"display(Latex(r'$\sqrt{2}$'), Markdown(r'**Shown** $\alpha$'))"),
    code("plt.figure(figsize=(3, 1.5)); plt.plot([1, 3, 2]);", alt="A rise and a fall"),
    code("from kcorlib.show.common.agreement import Differs; Differs(warnings=['They differ.'])"),
    code("1 / 0", "raises-exception"),
]


def save_awkward(folder):
    return save(folder, "awkward", *CELLS, parameters=None).path
