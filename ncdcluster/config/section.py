"""The base of every part of a study file, and its errors in plain words."""

import re
from collections.abc import Collection, Hashable, Iterable
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from ncdcluster.errors import did_you_mean, unknown_choice

Count = Annotated[int, Field(strict=True, ge=1)]
CountOrZero = Annotated[int, Field(strict=True, ge=0)]
Permutations = Annotated[CountOrZero, Field(le=100_000)]
LARGEST_IN_RANGE = 10_000


class Section(BaseModel):
    """A table of the study file. It refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keys = list(cls.model_fields)
        for key in given:
            if key not in keys:
                hint = did_you_mean(str(key), keys) or _home_of(str(key))
                raise ValueError(f"unknown key {key!r}.{hint} The keys here are: {', '.join(keys)}.")
        return given


def _home_of(key: str) -> str:
    """In TOML a key belongs to the last [header] above it, which makes it easy to misplace."""
    sections = [leaf for section in Section.__subclasses__() for leaf in section.__subclasses__() or [section]]
    homes = [section.__name__ for section in sections if key in section.model_fields]
    if "Study" in homes:
        return " Did you mean to put it at the top, above the first [section]?"
    headers = [f"[{home.removesuffix('Section').lower()}]" for home in homes if home.endswith("Section")]
    return f" Did you mean to put it under {' or '.join(headers)}?" if headers else ""


def one_of(what: str, choices: Collection[str]) -> AfterValidator:
    """Accepts one of the choices, in any case."""

    def check(word: str) -> str:
        if word.lower() not in choices:
            raise unknown_choice(what, word, choices)
        return word.lower()

    return AfterValidator(check)


def matching(pattern: str, example: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{text!r} is not understood; write something like {example}")
        return text

    return AfterValidator(check)


def distinct(values: Iterable[Hashable]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{value!r} is listed twice; remove one")
        seen.add(value)


def _distinct_and_filled(values: list[Any]) -> list[Any]:
    if not values:
        raise ValueError("the list is empty; name at least one, or leave the key out")
    distinct(values)
    return values


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _expand_range(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    bounds = re.fullmatch(r"\s*(\d+)\s*\.\.\s*(\d+)\s*", value)
    if not bounds or not 1 <= int(bounds[1]) <= int(bounds[2]) <= LARGEST_IN_RANGE:
        raise ValueError(
            f'{value!r} is not a rising range between 1 and {LARGEST_IN_RANGE}; write "1..14", or a list: [1, 2, 4]'
        )
    return list(range(int(bounds[1]), int(bounds[2]) + 1))


OneOrList = BeforeValidator(_listed)
Distinct = AfterValidator(_distinct_and_filled)
Name = Annotated[str, BeforeValidator(_text), Field(min_length=1)]
Names = Annotated[list[Name], OneOrList, Distinct]
Sizes = Annotated[list[Count], OneOrList, BeforeValidator(_expand_range), Distinct, AfterValidator(sorted)]


def describe_errors(error: ValidationError) -> str:
    """Each problem as its key, the reason, and the value that was found."""
    lines = []
    for problem in error.errors():
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        if problem["type"] == "missing":
            reason = "this key is required; add it"
        elif problem["type"] == "value_error":
            reason = str(problem["ctx"]["error"])
        elif problem["type"] == "model_type":
            reason = f"should be a section or a {{ key = value }} table, not {problem['input']!r}"
        else:
            reason = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}"
        lines.append(f"{key.lstrip('.')}: {reason}" if key else reason)
    return "\n  ".join(lines)
