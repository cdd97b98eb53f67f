"""Reading a params file into a validated model, with messages that name the key."""

import codecs
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    field_validator,
)

from kcorlib.base import limits
from kcorlib.base.decoding import as_utf8
from kcorlib.base.errors import InputError, all_of
from kcorlib.base.invalid import explained
from kcorlib.base.weeks import parse_week, parse_windows, week_label, windows_label

RUN_FORMAT = 1
"""The version of `run.json`."""

ParamsSource = str | Path | Mapping[str, Any] | None


class Settings(BaseModel):
    """Base of every params model: frozen, and strict about unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower)


class FileSettings(Settings):
    """The keys that settle an ambiguous file. Each is worked out from the file where it can be."""

    encoding: str | None = None
    decimal: Annotated[Literal["point", "comma"] | None, AnyCase] = None
    sheet: str | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f"there is no encoding '{name}'. Try utf-8 or cp1250.") from None
        return name and codecs.lookup(name).name

    @field_validator("decimal", mode="before")
    @classmethod
    def _named_mark(cls, given: Any) -> Any:
        return {".": "point", ",": "comma"}.get(str(given), given)

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ",", None: None}[self.decimal]


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float) else value


S = TypeVar("S", bound=Settings)
T = TypeVar("T")
Listed = Annotated[tuple[T, ...], BeforeValidator(_as_list)]
"""A list that may also be given as one value, or as `a, b`."""


def _windows(value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return windows_label(parse_windows(text))


Week = Annotated[str, AfterValidator(lambda text: week_label(parse_week(text)))]
Windows = Annotated[str, BeforeValidator(_windows)]


class _TextLoader(yaml.BaseLoader):
    """Leaves scalars as text for the model to type: YAML would read `2021_24` as a number."""

    def construct_scalar(self, node: Any) -> Any:
        unset = not node.style and node.value in ("", "~", "null")
        return None if unset else super().construct_scalar(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key '{key.value}' is given twice", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def as_yaml(value: list[str] | Mapping[str, Any]) -> str:
    """A value on one line, for a user to paste into a params file.

    >>> as_yaml({"a.csv": "2022-W11", "*": "2024-W01"})
    "{a.csv: 2022-W11, '*': 2024-W01}"
    """
    options = {"default_flow_style": True, "sort_keys": False, "allow_unicode": True}
    return yaml.safe_dump(value, width=limits.PARAMS_BYTES, **options).strip()  # type: ignore[call-overload]


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.PARAMS_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the params file: {error.strerror}.") from None
    if len(content) > limits.PARAMS_BYTES:
        raise InputError(
            f"{path}: a params file may hold at most {limits.PARAMS_BYTES:,} bytes. Check that "
            "this is not the data."
        )
    # A code page guessed wrongly cannot pass unseen: each name here must be found in the data.
    text = b"".join(as_utf8([content], str(path), None, []))
    lines = text.decode(errors="replace").replace("\xa0", " ").rstrip("\x1a\r\n")
    return lines.replace("\r\r\n", "\n") + "\n"


def _yaml_problem(error: yaml.YAMLError, text: str) -> str:
    """Where a file is not YAML and what to change, in words that need no knowledge of YAML."""
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return ": this is not a text file of `key: value` lines. Check that it is the params file."
    lines = text.splitlines()
    at = min(mark.line, len(lines) - 1)
    opened = getattr(error, "context_mark", None) or mark
    near = lines[max(min(opened.line, at - 1), 0) : at + 1]
    problem = "this line cannot be read. Write one `key: value` on each line, and indent the lines "
    problem += "of one section alike. Put quotes round a value that holds a colon, a comma or #."
    if "given twice" in str(getattr(error, "problem", "")):
        problem = f"{getattr(error, 'problem', '')}. Keep one of them."
    elif sign := re.search(r"(?:^|[:,\[{-])\s*([*%@`][^\s,:\]}]*)", lines[at]):
        problem = f"a value that begins with {sign[1][0]} needs quotes. Write '{sign[1]}'."
    elif any(re.match(r" *\t", line) for line in near):
        problem = "a tab indents this line or one just above it. Indent with spaces only."
    elif "flow" in str(getattr(error, "context", "")) or "quoted" in str(error):
        at = opened.line
        problem = "a bracket or a quote that opens here is not closed, or a comma is missing."
    return f", line {at + 1}: not valid YAML: {problem}"


def _read_document(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    # YAML forbids the tabs that editors put in.
    spaced = text.replace("\t", "    ")
    try:
        is_json = path.suffix.lower() == ".json"
        document = json.loads(spaced) if is_json else yaml.load(spaced, _TextLoader)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}{_yaml_problem(error, text)}") from None
    if not isinstance(document, dict | None):
        raise InputError(f"{path}: a params file holds `key: value` lines, such as skip_weeks: 2.")
    return document or {}


def read_params_file(path: Path) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The settings in a file, and what it says of the input: its `location`, from the file.

    A `run.json` also gives the input's `sha256`, and the `versions` and `notebooks` of its run.
    """
    document = _read_document(path)
    if "format_version" not in document:
        settings = {key: value for key, value in document.items() if _key(key) != "data"}
        data = next((value for key, value in document.items() if _key(key) == "data"), None)
        if not isinstance(data, str | None):
            raise InputError(f"{path}: data: give one path, such as data: counts.csv.")
        return settings, {"location": data, "name": Path(data).name} if data else None
    if str(document["format_version"]) != str(RUN_FORMAT) or "params" not in document:
        raise InputError(
            f"{path}: this is not a run record that this version of kcorlib can read "
            f"(its format_version is {document['format_version']}). Upgrade kcorlib."
        )
    run = {key: document[key] for key in ("versions", "notebooks") if key in document}
    return document["params"], (document.get("input") or {}) | run


def load_settings(model: type[S], source: ParamsSource = None, **flags: Any) -> S:
    """Validate settings, and return them as an instance of the class `model`.

    `source` is a params file, a `run.json` or a mapping of keys. Each of the `flags` that is not
    None beats it, and it beats the defaults. Raises `InputError` with every fault that it finds.
    """
    from_file = isinstance(source, str | Path)
    given = read_params_file(Path(source))[0] if isinstance(source, str | Path) else source or {}
    values = {_key(key): value for key, value in given.items() if value is not None}
    if isinstance(values.get("columns"), Mapping):
        values["columns"] = with_plain_keys(values["columns"])
    flags = {key: value for key, value in flags.items() if value is not None}
    try:
        return model.model_validate(values | flags)
    except ValidationError as error:
        messages = [
            f"{source}: {message}" if from_file and key not in flags else message
            for key, message in explained(model, error, values | flags)
        ]
        raise InputError(all_of(messages)) from None


def with_plain_keys(section: Mapping[str, Any]) -> dict[str, Any]:
    """A section of a params file, with a key such as `Birth year` as `birth_year`."""
    return {_key(key): value for key, value in section.items()}


def _key(key: str) -> str:
    return "_".join(str(key).lower().replace("-", " ").split())
