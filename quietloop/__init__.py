"""Certified event- and self-triggered control, from a model or a log to MicroPython.

Names are imported on first use, so that commands which need no solver start fast.
"""

import importlib
from typing import Any

_HOMES = {
    "design": "designer.api",
    "load_spec": "designer.spec",
    "Design": "designer.design",
    "load_design": "designer.design",
    "verify": "designer.verify",
    "Certificate": "designer.certificate",
    "export": "designer.export",
    "inspect": "designer.logs.inspection",
    "Inspection": "designer.logs.inspection",
    "plot_front": "designer.tuning.report",
    "max_interval": "designer.max_interval",
    "MaxInterval": "designer.max_interval",
    "Theorem3Trigger": "designer.theorem3",
    "collect": "hil.collection",
    "CollectResult": "hil.collection",
    "flash": "hil.flashing",
    "FlashResult": "hil.flashing",
    "run": "hil.runner",
    "RunResult": "hil.runner",
    "campaign": "hil.campaign",
    "CampaignResult": "hil.campaign",
    "QuietloopError": "designer.errors",
    "InputError": "designer.errors",
    "NoDesignError": "designer.errors",
    "VerificationError": "designer.errors",
    "RunError": "designer.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'quietloop' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
