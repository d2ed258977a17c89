"""The Prefect flows. Their modules are in the checkout's `flows/`, and the wheel puts them here."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flows import launch

__all__ = ["launch"]

# Prefect reads these on import. Draft results are confidential, so nothing is reported unless the
# user chose so.
TELEMETRY_OFF = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
for _name, _value in TELEMETRY_OFF.items():
    os.environ.setdefault(_name, _value)

_here = Path(__file__).parent
if not (_here / "launch.py").exists():
    __path__.append(str(_here.parent.parent / "flows"))
