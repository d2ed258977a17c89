"""TOML, validated: what the configuration and the manifests have in common."""

import json
import tomllib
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
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _suggest_keys(cls, data: Any) -> Any:
        unknown = [key for key in data if key not in cls.model_fields] if isinstance(data, dict) else []
        if unknown:
            raise ValueError(
                " ".join(f"Unknown key '{key}'. {nearest(key, cls.model_fields)}" for key in unknown)
            )
        return data


def validated(model: type[M], data: Any) -> M:
    """The data as the model, or an InputError that names each key at fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(" ".join(_explain(dict(detail)) for detail in error.errors())) from None


def _explain(detail: dict[str, Any]) -> str:
    place = ".".join(map(str, detail["loc"]))
    message = detail["msg"].removeprefix("Value error, ")
    if detail["type"] != "value_error":
        message += f", not {detail['input']!r}."
    return f"{place}: {message}" if place else message


def parse_toml(content: bytes | str) -> dict[str, Any]:
    """Editors on Windows add byte-order marks and save in code pages, which TOML forbids."""
    if isinstance(content, str):
        text = content
    elif content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = content.decode("utf-16", errors="replace")
    else:
        text = lenient_utf8(content)
    text = text.replace("\u00a0", " ")
    try:
        # Dates become the text that a table would hold.
        data: dict[str, Any] = json.loads(
            json.dumps(tomllib.loads("\n".join(text.splitlines())), default=str)
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f'This is not valid TOML: {error}. Mend that line; text needs "quotes".') from None
    return data
