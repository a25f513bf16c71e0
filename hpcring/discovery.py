"""Finding the models, methods and recorders, each of which is a file in a folder of its kind."""

import pkgutil
import sys
from importlib import import_module


def import_all(package: str) -> None:
    """Import every module of the package with this name, so that the classes in them are defined."""
    for module in pkgutil.iter_modules(sys.modules[package].__path__):
        import_module(f"{package}.{module.name}")
