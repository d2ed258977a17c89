"""The settings behind an evaluation, as TOML that repeats it."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from kcstats.report.database import LastRun


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(toml_lines(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False)


def toml_lines(settings: Mapping[str, Any]) -> Iterator[str]:
    """A line for each setting that is stated."""
    return (f"{_key(name)} = {_value(value)}" for name, value in settings.items() if value is not None)


def configuration_lines(run: LastRun) -> list[str]:
    """The run's configuration. Thresholds that all scenarios share stand once."""
    configuration = dict(run.configuration)
    scenarios = configuration.pop("scenarios")
    shared = configuration.pop("thresholds")
    aliases = configuration.pop("aliases", None)
    lines = [*toml_lines(configuration), "", "[thresholds]", *toml_lines(shared)]
    for name, scenario in scenarios.items():
        own = {key: value for key, value in scenario["thresholds"].items() if value != shared.get(key)}
        lines += ["", f"[scenarios.{_key(name)}]", *toml_lines(scenario | {"thresholds": own or None})]
    if aliases:
        lines += ["", "[aliases]", *toml_lines(aliases)]
    return lines
