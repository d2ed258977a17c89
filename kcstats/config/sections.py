"""Read TOML and check it against a model. The configuration and the manifests both use this."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from kcstats.base.decoding import lenient_utf8
from kcstats.base.errors import InputError, nearest

Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Constant = str | bool | int | float
KeyColumn = Literal["comparison", "artefact", "condition", "point", "lab", "entry", "replicate"]
M = TypeVar("M", bound=BaseModel)


class Section(BaseModel):
    """A section of a TOML file. It refuses an unknown key, and suggests the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        """Return the keys that the section may hold."""
        return list(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = cls.known_keys()
            problems = [f"Unknown key '{key}'. {nearest(key, known)}" for key in data if key not in known]
            if problems:
                raise ValueError(" ".join(problems))
        return data


def validated(model: type[M], data: Any) -> M:
    """Return the data as an instance of the model. Raise an InputError that names each wrong key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        sentences = [_explain(dict(detail)) for detail in error.errors()]
        raise InputError(" ".join(sentences)) from None


def _explain(detail: dict[str, Any]) -> str:
    """Return one of pydantic's errors as a sentence, after the key that it is about."""
    place = ".".join(map(str, detail["loc"]))
    message = detail["msg"].removeprefix("Value error, ")
    if detail["type"] != "value_error":
        message += f", not {detail['input']!r}."
    return f"{place}: {message}" if place else message


def parse_toml(content: bytes | str) -> dict[str, Any]:
    """Return the content of a TOML file. Dates become text, as a table would hold them.

    Editors on Windows add byte-order marks and save in code pages. TOML forbids both, but they are accepted
    here.
    """
    if isinstance(content, str):
        text = content
    elif content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = content.decode("utf-16", errors="replace")
    else:
        text = lenient_utf8(content)
    text = text.replace("\u00a0", " ")
    try:
        parsed = tomllib.loads("\n".join(text.splitlines()))
        data: dict[str, Any] = json.loads(json.dumps(parsed, default=str))  # This turns dates into text.
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'This is not valid TOML: {error}. Correct that line. Text needs "quotes".'
        ) from None
    return data


def toml_lines(settings: Mapping[str, Any]) -> list[str]:
    """Return a line of TOML for each setting that has a value."""
    stated = {name: value for name, value in settings.items() if value is not None}
    return [f"{toml_key(name)} = {_toml_value(value)}" for name, value in stated.items()]


def toml_key(name: str) -> str:
    """Return a name as a key of TOML, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(toml_lines(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
