"""The works that a paper's methods cite. Those of a normalization are in its own module."""

KCOR = (
    "Kirsch ST. KCOR: a depletion-neutralized framework for retrospective cohort comparison under "
    "latent frailty. Preprint, in the repository github.com/skirsch/KCOR."
)
MANTEL_HAENSZEL = (
    "Mantel N, Haenszel W. Statistical aspects of the analysis of data from retrospective studies "
    "of disease. Journal of the National Cancer Institute 1959;22(4):719–748."
)
SERFLING = (
    "Serfling RE. Methods for current statistical analysis of excess pneumonia-influenza deaths. "
    "Public Health Reports 1963;78(6):494–506."
)
KAPLAN_MEIER = (
    "Kaplan EL, Meier P. Nonparametric estimation from incomplete observations. Journal of the "
    "American Statistical Association 1958;53(282):457–481."
)
GREENLAND_ROBINS = (
    "Greenland S, Robins JM. Estimation of a common effect parameter from sparse follow-up data. "
    "Biometrics 1985;41(1):55–68."
)
COX = (
    "Cox DR. Regression models and life-tables. Journal of the Royal Statistical Society, Series B "
    "1972;34(2):187–220."
)
NEGATIVE_CONTROLS = (
    "Lipsitch M, Tchetgen Tchetgen E, Cohen T. Negative controls: a tool for detecting confounding "
    "and bias in observational studies. Epidemiology 2010;21(3):383–388."
)
BOOTSTRAP = (
    "Efron B. Bootstrap methods: another look at the jackknife. Annals of Statistics "
    "1979;7(1):1–26."
)


class References:
    """Numbers works in the order in which they are first cited."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def cite(self, *works: str) -> str:
        """What follows a word to cite these works, such as " [2]"."""
        numbers = [self._numbers.setdefault(work, len(self._numbers) + 1) for work in works]
        return "".join(f" [{number}]" for number in numbers)

    def lines(self) -> list[str]:
        return [f"[{number}] {work}" for work, number in self._numbers.items()]
