"""Why settings are not valid, in plain sentences that take the place of the validator's own."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from kcorlib.base.errors import suggest

_Problem = Mapping[str, Any]

_WANTED = {
    "string": "one name or value",
    "int": "a whole number",
    "float": "a number",
    "finite_number": "a number",
    "bool": "true or false",
    "date": "a day, as in 2021-06-14",
    "tuple": "a list, as in [a, b]",
    "list": "a list, as in [a, b]",
    "dict": "names with their values, as in {name: value}",
    "model": "names with their values, as in {name: value}",
    "literal": "{expected}",
    "greater_than_equal": "{ge} or more",
    "greater_than": "more than {gt}",
    "less_than_equal": "{le} or less",
    "less_than": "less than {lt}",
    "too_short": "a list of {min_length} or more",
    "too_long": "a list of {max_length} or fewer",
}
"""What to give, by the start of the validator's name for a problem."""


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from _sections(part)


def _keys(model: type[BaseModel], path: list[str]) -> list[str]:
    """The keys of a model, or of the section of it that `path` leads to."""
    for name in path:
        if name in model.model_fields:
            model = next(_sections(model.model_fields[name].annotation), model)
    return list(model.model_fields)


def _path(problem: _Problem, given: Any) -> list[str]:
    """The user's keys that lead to a problem, without the validator's names for types."""
    path = []
    for part in problem["loc"]:
        if isinstance(given, Mapping) and part in given:
            path.append(str(part))
            given = given[part]
    if problem["type"] == "missing" and isinstance(problem["loc"][-1], str):
        path.append(problem["loc"][-1])
    return path


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"the list [{', '.join(map(str, value))[:60]}]"
    if isinstance(value, Mapping):
        return f"the section {{{', '.join(f'{name}: …' for name in value)[:60]}}}"
    return "an empty value" if value in (None, "") else repr(value)[:60]


def _sentence(model: type[BaseModel], path: list[str], problem: _Problem) -> str:
    key, kind, details = ".".join(path), problem["type"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key '{key}'. {suggest(path[-1], _keys(model, path[:-1]))}"
    if kind == "value_error":
        return f"{key}: {details['error']}" if key else str(details["error"])
    if kind == "missing":
        return f"{key}: a value is missing. Give one."
    wanted = next((text for start, text in _WANTED.items() if kind.startswith(start)), "another")
    for name, value in details.items():
        wanted = wanted.replace(f"{{{name}}}", f"{value:g}" if type(value) is float else str(value))
    return f"{key}: {_shown(problem['input'])} cannot be used. Give {wanted}."


def explained(
    model: type[BaseModel], error: ValidationError, given: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    """For each setting in `given` that is wrong, its top-level key and a message.

    A setting that may take several forms fails once for each. The problem that is reported is the
    one within the form that was given, and not that it has none of the other forms.
    """
    found = [(_path(problem, given), problem) for problem in error.errors()]
    by_path: dict[tuple[str, ...], list[_Problem]] = {}
    for path, problem in found:
        if not any(other[: len(path)] == path != other for other, _ in found):
            by_path.setdefault(tuple(path), []).append(problem)
    for keys, problems in by_path.items():
        telling = min(problems, key=lambda one: one["type"].endswith("_type"))
        yield (keys[0] if keys else ""), _sentence(model, list(keys), telling)
