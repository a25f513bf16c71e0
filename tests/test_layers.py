"""Each package imports only those before it, and the files of the physics import in no circle."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hpcring

PACKAGE = Path(hpcring.__file__).parent
ORDER = (
    *("errors", "arguments", "text", "revision"),
    *("jit", "model", "engine", "observe", "tables", "config", "parallel", "storage", "scaling"),
    *("analysis", "sweep", "slurm", "reporting", "paper", "cli"),
)
PHYSICS = {"jit", "model", "engine", "observe", "config"}
ALSO_FORBIDDEN = {
    "tables": PHYSICS | {"h5py"},
    "parallel": PHYSICS | {"tables", "h5py"},
    "scaling": PHYSICS | {"parallel", "storage", "h5py"},
}


def imports_in(path):
    """Wherever the import stands: in a function, under TYPE_CHECKING, or as the text of a module's name."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names |= {f"{node.module}.{each.name}" for each in node.names}
        elif isinstance(node, ast.Import):
            names |= {each.name for each in node.names}
        elif isinstance(node, ast.Constant) and re.fullmatch(r"hpcring(\.\w+){2,}", str(node.value)):
            names.add(node.value)
    return names


def imported_by(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    names = {name for path in paths for name in imports_in(path)}
    return {name.removeprefix("hpcring.").partition(".")[0]: name for name in names}


def test_the_order_names_every_package():
    present = {path.stem for path in [*PACKAGE.glob("*.py"), *(p.parent for p in PACKAGE.glob("*/*.py"))]}
    assert present - {"__init__", "__main__"} == set(ORDER)


@pytest.mark.parametrize("layer", ORDER)
def test_a_package_imports_only_those_before_it(layer):
    imported = imported_by(layer)
    ours = {top for top, name in imported.items() if name.startswith("hpcring.")}
    assert ours <= {*ORDER[: ORDER.index(layer) + 1], "__version__"}
    assert not imported.keys() & ALSO_FORBIDDEN.get(layer, set())
    assert "matplotlib" not in imported or layer in ("reporting", "paper")


def test_no_files_of_the_model_or_the_engine_import_each_other_in_a_circle():
    files = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for layer in ("model", "engine")
        for path in PACKAGE.glob(f"{layer}/**/*.py")
    }
    # What is imported is either a file, or a name inside one.
    graph = {
        module: {name if name in files else name.rpartition(".")[0] for name in imports_in(path)}
        for module, path in files.items()
    }
    assert "hpcring.model.model" in graph["hpcring.engine.method"]
    TopologicalSorter(graph).prepare()  # raises CycleError, which lists the files of a circle


def test_a_config_and_a_results_file_are_read_without_loading_numba():
    script = f"""
import sys, hpcring
from hpcring.config.schema import read_config
read_config({{"grid": {{"N": 500, "delta": 1, "lag": [0, 1]}}, "record": {{"raster": True}}}})
hpcring.load({str(Path(__file__).parent / "storage/formats/2/finished.h5")!r})
sys.exit("numba" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0


def test_a_rank_starts_without_the_libraries_of_fits_and_figures():
    script = "import sys, hpcring.sweep.leg; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120).split()
    assert "hpcring.sweep.rounds" in loaded
    assert not {"scipy.special", "scipy.sparse", "scipy.linalg", "matplotlib", "pandas"} & set(loaded)
