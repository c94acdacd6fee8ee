"""Quietloop's internal packages have common names, so a user's own module can stand in front of one."""

import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path

PACKAGES = ("designer", "firmware", "hil", "host_bridge")
INSTALLED_IN = Path(__file__).parents[1].resolve()
# These work beside a user's firmware.py.
WITHOUT_FIRMWARE = (
    "designer.base.",
    "designer.model.",
    "designer.spec.",
    "designer.search.interval.result",
    "designer.search.tuning.report",
    "designer.theorem3_trigger",
    "designer.trusted.proof.certificate",
)


def packages_used_by(module: str) -> tuple[str, ...]:
    if module.startswith(WITHOUT_FIRMWARE):
        return ("designer",)
    return ("designer", "firmware") if module.startswith("designer.") else PACKAGES


def shadow_of(package: str) -> Path | None:
    """The file or folder that importing this name gives, unless it is Quietloop's. The file is not run."""
    if package in sys.modules:
        origin = getattr(sys.modules[package], "__file__", None)
    else:
        origin = getattr(importlib.util.find_spec(package), "origin", None)
    if origin is None:
        return None
    found = Path(origin).parent if Path(origin).stem == "__init__" else Path(origin)
    return None if found.parent.resolve() == INSTALLED_IN else found


def refuse_shadows(packages: Iterable[str]) -> None:
    for package in packages:
        if found := shadow_of(package):
            raise ImportError(
                f"{found} hides Quietloop's own package `{package}`, because Python finds it first. "
                f"Rename it, for example to my_{found.name}.",
                name=package,
                path=str(found),
            )


def search_shadows_last() -> None:
    """Moves each folder that hides a package to the end of `sys.path`, which worker processes inherit.

    Only the command line may do this. A script's own `import firmware` would get the wrong module.
    """
    for package in PACKAGES:
        if package not in sys.modules and (found := shadow_of(package)):
            hiding = [entry for entry in sys.path if Path(entry).resolve() == found.parent.resolve()]
            sys.path[:] = [entry for entry in sys.path if entry not in hiding] + hiding
