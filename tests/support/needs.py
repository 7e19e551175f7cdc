"""Outside programs are optional on a developer's machine and required in CI."""

import os

import pytest


def need(present, what):
    if present:
        return
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI needs it")
    pytest.skip(f"{what} is not installed")


def need_ovito():
    """Its package installs without the system libraries that it loads, so only an import tells."""
    try:
        import ovito
    except ImportError:
        ovito = None
    need(ovito, "OVITO, or a library that it loads,")
