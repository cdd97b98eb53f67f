"""Fitted models as versioned JSON, and a run's files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError

from kcorlib.base.errors import InputError
from kcorlib.base.settings import Settings
from kcorlib.base.spreadsheets import write_csv
from kcorlib.competing.basis import DEGREE, Basis, Transform
from kcorlib.competing.empty import Empty
from kcorlib.competing.model import Fit, Kind, Model
from kcorlib.competing.terms import Predictor, Terms

FORMAT = "kcorlib.royston_parmar"
VERSION = 1


class _Basis(Settings):
    degree: Literal[3]
    knots: tuple[float, ...] = Field(min_length=2)


class _Fit(Settings):
    event_type: str
    basis: _Basis
    parameters: tuple[float, ...]
    smoothing: tuple[float, ...]
    log_likelihood: float
    effective_parameters: float
    empty: Empty = Empty()


class _Document(Settings):
    format: str
    version: int
    model: Kind
    time_transform: Transform
    terms: Terms
    causes: tuple[str, ...]
    fits: tuple[_Fit, ...]
    failures: dict[str, str]
    variance: Literal["model", "sandwich"]
    covariance: tuple[tuple[float, ...], ...]


def save_model(model: Model, path: str | Path) -> None:
    fits = [
        {
            "event_type": cause,
            "basis": {"degree": DEGREE, "knots": fit.predictor.basis.knots},
            "parameters": fit.parameters.tolist(),
            "smoothing": fit.smoothing,
            "log_likelihood": fit.log_likelihood,
            "effective_parameters": fit.effective_parameters,
            **({"empty": asdict(fit.empty)} if fit.empty.levels else {}),
        }
        for cause, fit in model.fits.items()
    ]
    document = {
        "format": FORMAT,
        "version": VERSION,
        "model": model.kind,
        "time_transform": asdict(model.transform),
        "terms": asdict(model.terms),
        "causes": model.causes,
        "fits": fits,
        "failures": dict(model.failures),
        "variance": model.variance,
        "covariance": model.covariance.tolist(),
    }
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    Path(path).write_text(text + "\n", encoding="utf-8")


def _model(document: Any) -> Model:
    saved = _Document.model_validate(document)
    terms, transform, fits = saved.terms, saved.time_transform, {}
    if not len(terms.coding.terms) == len(terms.centre) == len(terms.scale):
        raise ValueError("its terms do not match its covariates")
    if not (transform.shift > 0 and transform.end > transform.origin):
        raise ValueError("its time transform is not valid")
    ends = transform(np.array([transform.origin, transform.end]))
    for fit in saved.fits:
        predictor, knots = Predictor(terms, Basis(fit.basis.knots)), np.array(fit.basis.knots)
        if (np.diff(knots) <= 0).any() or not np.allclose(knots[[0, -1]], ends):
            raise ValueError(f"the knots of cause '{fit.event_type}' do not span the time range")
        if predictor.size != len(fit.parameters):
            raise ValueError(f"the parameters of cause '{fit.event_type}' do not match its basis")
        if any(len(v.coded) != len(terms.coding.blocks[v.name]) for v in fit.empty.levels) or any(
            len(direction) != predictor.n_linear for direction in fit.empty.flat
        ):
            raise ValueError(f"the empty levels of cause '{fit.event_type}' do not match its terms")
        summary = fit.smoothing, fit.log_likelihood, fit.effective_parameters, fit.empty
        fits[fit.event_type] = Fit(predictor, np.array(fit.parameters), *summary)
    if sorted([*fits, *saved.failures]) != sorted(saved.causes):
        raise ValueError("its fits do not match its causes")
    size = sum(len(fit.parameters) for fit in fits.values())
    if [len(row) for row in saved.covariance] != [size] * size:
        raise ValueError("its covariance does not match its parameters")
    covariance = np.reshape(saved.covariance, (size, size))
    causes, failures = saved.causes, saved.failures
    return Model(saved.model, transform, terms, causes, fits, failures, covariance, saved.variance)


def load_model(path: str | Path) -> Model:
    """The model in the JSON file at `path`, for the functions of `predict`.

    It predicts exactly as it did when it was saved. A damaged file raises `InputError`.

    >>> from tempfile import TemporaryDirectory
    >>> from kcorlib.competing.loading import load_cohort
    >>> with TemporaryDirectory() as out:
    ...     write_outputs(out, [load_cohort().fit("cause_specific")], {})
    ...     load_model(f"{out}/model_cause_specific.json").causes
    ('1', '2')
    """
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except ValueError:
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f"{path}: this is not a saved model, or it is cut short. Choose a model_*.json that "
            "`kcor competing-risks` wrote."
        )
    if document.get("version") != VERSION:
        raise InputError(
            f"{path}: this model has format version {document.get('version')}, and this kcorlib "
            f"reads version {VERSION}. Upgrade kcorlib, or fit the model again."
        )
    try:
        return _model(document)
    except ValidationError as error:
        problem = f"'{'.'.join(map(str, error.errors()[0]['loc']))}' is missing or not valid"
    except KeyError as error:
        problem = f"{error} is not among its covariates"
    except ValueError as error:
        problem = str(error)
    raise InputError(f"{path}: the saved model is damaged: {problem}. Fit it again.")


def write_outputs(
    out: str | Path | None, models: Sequence[Model], tables: Mapping[str, pd.DataFrame]
) -> None:
    """Save `models` as `model_KIND.json`, and `tables` as `tables/NAME.csv`, in the folder `out`.

    `tables` maps names to DataFrames; one with no columns is skipped. If `out` is None, nothing is
    written.
    """
    if out is None:
        return
    for name, table in tables.items():
        if len(table.columns):
            write_csv(table, Path(out, "tables", f"{name}.csv"))
    for model in models:
        save_model(model, Path(out, f"model_{model.kind}.json"))
