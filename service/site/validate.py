"""Checks TOML against a table, and words every fault as file, line, key and remedy."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ...models.errors import InputError
from ...models.files.toml import Key, Places
from .base import Context, Finding, Mistake, suggest

T = TypeVar("T", bound=BaseModel)

MAX_LISTED = 200

_NUMBER = "Write a number, with a decimal point and no unit or quotes."
_REMEDIES = {  # by the first word of pydantic's name for the fault
    "int": "Write a whole number, with no unit or quotes.",
    "float": _NUMBER,
    "finite": _NUMBER,
    "bool": "Write true or false.",
    "string": "Write it as text, in quotes.",
    "path": "Write a file's path, in quotes.",
    "model": "Write it as a table: a [heading], or { key = value }.",
    "dict": "Write it as a table: a [heading], or { key = value }.",
    "tuple": "Write it as a list, in [brackets].",
    "list": "Write it as a list, in [brackets].",
    "date": "Write a date such as 2026-12-25.",
    "datetime": "Write a date and time such as 2026-03-01T06:00:00.",
}


class InputErrors(InputError):
    """Several faults at once. It passes for the first of them."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        first = errors[0]
        super().__init__(first.file, first.place, first.problem, first.remedy)
        self.errors = tuple(errors)
        self.args = (self.errors,)  # so that it pickles

    def __str__(self) -> str:
        lines = [str(error) for error in self.errors[:MAX_LISTED]]
        if len(self.errors) > MAX_LISTED:
            lines.append(f"... and {len(self.errors) - MAX_LISTED} more.")
        return "\n".join(lines)


def each_error(error: InputError) -> tuple[InputError, ...]:
    return error.errors if isinstance(error, InputErrors) else (error,)


def validate(
    table: type[T], data: Any, path: Path, context: Context | None = None, text: str = ""
) -> T:
    """Raises InputErrors with every fault. Given the file's `text`, they name lines too."""
    result, findings = try_validate(table, data, context or Context(path.parent, {}))
    if result is None:
        raise InputErrors(located(findings, path, text))
    return result


def try_validate(table: type[T], data: Any, context: Context) -> tuple[T | None, list[Finding]]:
    try:
        result = table.model_validate(data, context=context)
    except ValidationError as failure:
        # The members of a union each object to the same value: the first speaks for all.
        by_key: dict[Key, Finding] = {}
        for error in failure.errors(include_url=False)[: 5 * MAX_LISTED]:
            finding = _finding(table, data, error)
            by_key.setdefault(finding.key, finding)
        return None, list(by_key.values())
    findings = list(_truths_taken_for_numbers(data, result, ()))
    return (None if findings else result), findings


def located(findings: Sequence[Finding], path: Path, text: str) -> list[InputError]:
    """In the order of the file."""
    places = Places(text if findings else "")
    ordered = sorted(findings, key=lambda finding: places.line(finding.key) or 0)
    return [InputError(path, places.describe(f.key), f.problem, f.remedy) for f in ordered]


def _finding(table: type[BaseModel], data: Any, error: ErrorDetails) -> Finding:
    kind, cause = error["type"], error.get("ctx", {}).get("error")
    key = _key_in(data, error["loc"])
    if isinstance(cause, Mistake):
        return Finding((*key, *cause.key), cause.problem, cause.remedy)
    if kind == "missing":
        return Finding((*key, error["loc"][-1]), "this key is missing", "Add it.")
    if kind == "extra_forbidden":
        return Finding(key, "this key is not known here", _key_remedy(table, key))
    problem = str(cause or error["msg"]).replace("Input should", "it should")
    if kind in ("literal_error", "enum"):
        choices = error["ctx"]["expected"].replace("'", '"')
        return Finding(key, f'"{error["input"]}" is not a choice here', f"Use {choices}.")
    if kind.startswith(("model_", "dict_", "tuple_", "list_", "path_")):
        problem = "it is the wrong kind of value"
    elif isinstance(error["input"], int | float):  # text is not echoed: it may be a secret
        problem += f", not {str(error['input']).lower()}"
    return Finding(key, problem, _REMEDIES.get(kind.split("_")[0], "Correct the value."))


def _key_in(data: Any, location: Key) -> tuple[str | int, ...]:
    """Pydantic's location without the names that it adds for unions and validators."""
    key: list[str | int] = []
    for part in location:
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            key.append(part)
            data = data[part]
    return tuple(key)


def _key_remedy(root: type[BaseModel], key: Key) -> str:
    name = str(key[-1])
    tables = [root]
    for part in key[:-1]:  # a part that is no field is an ID or an index
        if fields := [_fields(table)[part] for table in tables if part in _fields(table)]:
            tables = [table for field in fields for table in _tables_in(field)]
    known = list(dict.fromkeys(str(other) for table in tables for other in _fields(table)))
    if len(key) > 1 and name in _fields(root):
        return "Move it above the first [heading]."
    with_unit = [other for other in known if other.startswith(f"{name}_")]
    return suggest(with_unit[0] if len(with_unit) == 1 else name, known)


def _fields(table: type[BaseModel]) -> dict[str | int, Any]:
    return {field.alias or name: field.annotation for name, field in table.model_fields.items()}


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _tables_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _truths_taken_for_numbers(raw: Any, parsed: Any, key: Key) -> Iterator[Finding]:
    """Pydantic reads `true` as 1, which no one means by `min_run_minutes = true`."""
    if isinstance(raw, bool) and type(parsed) in (int, float):
        yield Finding(key, "it should be a number, not true or false", _NUMBER)
    elif isinstance(raw, dict) and isinstance(parsed, BaseModel | dict):
        values = parsed if isinstance(parsed, dict) else vars(parsed)
        for name, value in raw.items():
            yield from _truths_taken_for_numbers(value, values.get(name), (*key, name))
    elif isinstance(raw, list) and isinstance(parsed, list | tuple):
        for index, pair in enumerate(zip(raw, parsed, strict=False)):
            yield from _truths_taken_for_numbers(*pair, (*key, index))
