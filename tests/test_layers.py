"""Which package may import which, and the import paths of earlier releases."""

import inspect
import pickle
import re
from importlib import import_module
from pathlib import Path

import pytest

import hpcring

LAYERS = ("tables", "scaling", "analysis", "report")


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_only_those_above_it(layer):
    text = "".join(path.read_text() for path in (Path(hpcring.__file__).parent / layer).rglob("*.py"))
    imported = set(re.findall(r"(?:from|import) (?:hpcring\.)?(\w+)", text))
    assert "errors" in imported
    assert not imported & {*LAYERS[LAYERS.index(layer) + 1 :], "matplotlib", "mpi4py"}
    assert layer == "analysis" or not imported & {"ring", "storage", "sweep", "config"}


@pytest.mark.parametrize(
    "path",
    [
        "cells.read_cells",
        "csv.write_csv",
        "figures.fits.figures",
        "findings.Findings",
        "folder.publishing",
        "fss.analyse_study",
        "fss.fss",
        "report.report",
        "scaling.collapse.collapse",
        "scaling.curves.Curves",
        "style.save",
        "tables.read_tables",
        "wording.as_text",
    ],
)
def test_a_released_path_leads_to_the_one_object_of_today(path):
    module, _, name = f"hpcring.analysis.{path}".rpartition(".")
    found = getattr(import_module(module), name)
    assert getattr(import_module(found.__module__), name) is found
    assert import_module(found.__module__).__spec__.name == found.__module__


def test_report_is_a_function_even_after_its_package_was_imported():
    import_module("hpcring.report.style")
    assert list(inspect.signature(hpcring.report).parameters) == ["inputs", "output", "x"]
    with pytest.raises(hpcring.InputError, match="No input"):
        pickle.loads(pickle.dumps(hpcring.report))(output="nowhere")
