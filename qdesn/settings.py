"""What all settings share: they are frozen, checked, and refuse unknown keys."""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import date
from functools import wraps
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    ValidationError,
)
from pydantic_core import core_schema

from qdesn import limits
from qdesn.errors import QdesnError


class Settings(BaseModel):
    """A group of options. The docstring under each field is its entry in the config reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class PublicSettings(Settings):
    """Settings that users also make in Python, where a bad option raises a `QdesnError`."""

    def __init__(self, /, **options: Any) -> None:
        try:
            super().__init__(**options)
        except ValidationError as error:
            raise QdesnError(f"{type(self).__name__}: {explain(error)}") from None

    # This mark keeps pydantic from calling `__init__` for settings that lie inside others, whose
    # errors would then lose the path of their key.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]


Checked = TypeVar("Checked", bound=Settings)
Function = TypeVar("Function", bound=Callable[..., Any])


def check_levels(levels: tuple[float, ...]) -> tuple[float, ...]:
    """Return quantile levels that lie in (0, 1) and increase, or say what is wrong."""
    limits.check_size("quantile levels", len(levels), limits.LEVELS, "Ask for fewer levels.")
    if not levels or not all(0 < level < 1 for level in levels):
        raise QdesnError(
            f"quantile levels must lie strictly between 0 and 1, as in 0.05, 0.5, 0.95; "
            f"got {list(levels)}"
        )
    if any(lower >= upper for lower, upper in pairwise(levels)):
        raise QdesnError(f"list quantile levels once each, in increasing order; got {list(levels)}")
    return levels


def part(kind: type[Checked], whole: Settings) -> Checked:
    """The options of `kind` alone, out of settings that extend it."""
    return kind(**{name: getattr(whole, name) for name in kind.model_fields})


def amending(default: Settings) -> BeforeValidator:
    """Keys that a config leaves out keep their values in `default`, not those of its class."""
    return BeforeValidator(
        lambda given: dict(default) | given if isinstance(given, dict) else given
    )


def models_beside(file: str) -> GetPydanticSchema:
    """Allow a list of the modules in the folder `models` beside `file`, and of the `own_models`.

    The default goes first.
    """
    found = {path.stem for path in Path(file).with_name("models").glob("[a-z]*.py")}
    built_in = ["qdesn", *sorted(found - {"qdesn"})]

    def ordered(given: Any, check: Any, info: core_schema.ValidationInfo) -> tuple[str, ...]:
        own = [path.stem for path in (info.data or {}).get("own_models", ())]
        if not (own and isinstance(given, list | tuple)):
            given = check(given)
        elif others := [name for name in given if name not in own]:
            check(others)
        return tuple(name for name in dict.fromkeys([*built_in, *own]) if name in given)

    listed = core_schema.tuple_variable_schema(core_schema.literal_schema(built_in), min_length=1)
    return GetPydanticSchema(
        lambda *_: core_schema.with_info_wrap_validator_function(
            ordered, listed, serialization=core_schema.simple_ser_schema("any")
        )
    )


def check_own_models(files: Sequence[Path], models: Sequence[str], taken: Collection[str]) -> None:
    """Refuse a user's model file that is misnamed, or that `models` leaves out."""
    names = [file.stem for file in files]
    for file in files:
        if file.suffix != ".py" or not re.fullmatch(r"[A-Za-z]\w*", file.stem, re.ASCII):
            raise ValueError(f"own_models: {file} needs a name such as my_model.py. Rename it")
        if file.stem in ("qdesn", "paper", "baselines", *taken) or names.count(file.stem) > 1:
            raise ValueError(f"own_models: another model is called {file.stem}. Rename {file}")
        if file.stem not in models:
            raise ValueError(f"own_models: {file} would go unused. Add {file.stem} to `models`")


def check_order(start: date | None, end: date | None) -> None:
    """Refuse a period that ends before it starts."""
    if start and end and end < start:
        raise QdesnError(f"end ({end}) is before start ({start})")


def _check_name(name: str) -> str:
    if not name or len(name) > 80 or not all(c.isalnum() or c in "_-." for c in name):
        raise QdesnError(
            f"{name!r} names a folder, so use up to 80 letters, digits, '_', '-' and '.' only"
        )
    if name[0] in "-.":
        raise QdesnError(f"{name!r} names a folder, so it cannot start with '-' or '.'")
    return name


Levels = Annotated[tuple[float, ...], AfterValidator(check_levels)]
Name = Annotated[str, AfterValidator(_check_name)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


def checked(kind: type[Checked], given: Any) -> Checked:
    """Settings from a mapping, or a `QdesnError` that explains what is wrong with it."""
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise QdesnError(explain(error)) from None


def refusing_unknown(kind: type[Settings]) -> Callable[[Function], Function]:
    """Make a keyword that is no field of `kind` a `QdesnError`, as any other faulty option is."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def checking(*arguments: Any, **options: Any) -> Any:
            if unknown := options.keys() - kind.model_fields.keys():
                raise QdesnError(f"{min(unknown)}: {_REMEDIES['extra_forbidden']}")
            return function(*arguments, **options)

        return cast(Function, checking)

    return decorate


_REMEDIES = {
    "extra_forbidden": "unknown key; check its spelling against the config reference",
    "string_type": "expected text, and got {}; put it in quotes",
    "model_type": "expected keys with values, as in {{file: NAME}}, and got {}",
    "date_from_datetime_inexact": "expected a date such as 2022-12-25, and got {}",
}


def explain(error: ValidationError) -> str:
    """One line for each fault that pydantic found: the key's path, then what is wrong."""
    lines = []
    faults = error.errors()
    for fault in faults:
        place = ".".join(str(part) for part in fault["loc"] if part != "[key]")
        if fault["type"] == "too_short" and fault["input"] not in ([], ()) and len(faults) > 1:
            continue  # short only because its items were refused
        if fault["type"] in _REMEDIES:
            problem = _REMEDIES[fault["type"]].format(repr(fault["input"])[:80])
        elif fault["type"] in ("value_error", "missing"):
            problem = fault["msg"].removeprefix("Value error, ")
        else:
            problem = f"{fault['msg']}; got {repr(fault['input'])[:80]}"
        lines.append(f"{place}: {problem}" if place else problem)
    return "\n".join(lines)
