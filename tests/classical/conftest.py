import pandas as pd
import pytest

from kcorlib.show.common import elements
from tests.classical.helpers import run_cells


@pytest.fixture
def cells(monkeypatch):
    """The notebook on a table, with its figures built but, for speed, not drawn."""
    monkeypatch.setattr(elements, "image", lambda figure: "<img>")

    def run(table, out=None, **params):
        params = {"time": "t", "event": "e", "simulations": 20} | params
        return run_cells("survival", data=pd.DataFrame(table), params=params, out=out)

    return run
