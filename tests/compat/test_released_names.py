"""Programs that were written against a release still run."""

import copy
import math
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from hpcring.compat.names import MOVED, RENAMED
from hpcring.integrate.protocol import make_protocol

LISTED = [
    line.split(":") for line in Path(__file__).with_name("released-names.txt").read_text().splitlines()[1:]
]
FORMAT_1_PATHS = [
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
]


def passes(script):
    """In a process of its own, since importing an old path leaves traces."""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_every_released_module_function_and_class_is_found_at_its_old_path():
    paths = [(module, names.split()) for module, names in LISTED]
    paths += [(f"analysis.{path}".rpartition(".")[0], path.split(".")[-1:]) for path in FORMAT_1_PATHS]
    assert len(paths) > 200
    passes(f"""
from importlib import import_module
modules = [(import_module("hpcring." + path), names) for path, names in {paths}]
lost = [(module.__name__, name) for module, names in modules for name in names if not hasattr(module, name)]
assert not lost, lost
""")


def test_the_tables_of_names_lead_somewhere():
    for path, names in RENAMED.items():
        module = import_module(f"hpcring.{path}")
        assert not names.keys() & vars(module).keys(), "an old name has been given a new meaning"
        assert all(hasattr(module, name) for name in names)
    passes(f"import importlib; [importlib.import_module('hpcring.' + path) for path in {list(MOVED)}]")
    with pytest.raises(ModuleNotFoundError):
        import_module("hpcring.watchdog.never_was")


def test_an_old_path_leads_to_the_object_of_today_and_leaves_the_new_paths_alone():
    passes("""
import pickle
import hpcring.integrate.methods.rk4, hpcring.ring.methods.rk4, hpcring.ring.batch, hpcring.sweep.scheduling
from hpcring.observe.batch import Batch
from hpcring.sweep import policy
assert hpcring.ring.batch.Batch is Batch and pickle.loads(b"chpcring.ring.batch\\nBatch\\n.") is Batch
assert hpcring.integrate.methods.rk4.__name__ == "hpcring.integrate.methods.rk4"
policy.SLICE = 7
assert hpcring.sweep.scheduling.SLICE == 7
from hpcring.ring.reference import *
assert TURN > 6 and callable(rk4_step)
""")


def test_report_is_a_function_even_after_the_old_package_was_imported():
    passes("""
import inspect, pickle, pytest, hpcring
assert inspect.isfunction(hpcring.report)
from hpcring.report.style import save
assert list(inspect.signature(hpcring.report).parameters) == ["inputs", "output", "x", "observable"]
with pytest.raises(hpcring.InputError, match="No input"):
    pickle.loads(pickle.dumps(hpcring.report))(output="nowhere")
""")


def test_a_recorder_can_ask_its_protocol_what_it_could_in_format_2():
    """The values are those that the release gives, but that a state now also holds its parabolas."""
    ring = make_protocol(transient=1.0, measure=2.0, coupling=2.0, method="fast")
    assert (ring.pace, ring.strength, ring.diffusion, ring.tolerance, ring.step) == (2, 2, 2, 0.01, None)
    assert (ring.strides(255), ring.strides(256), ring.state_bytes(256)) == (False, True, 48 * 256)
    assert ring.on_curvature and not (ring.general or ring.departures or ring.why_not_fast)
    bonds = copy.deepcopy(make_protocol(transient=1.0, measure=2.0, pairwise=-0.5))
    assert (bonds.pace, bonds.slip_offset, bonds.departures) == (1.5, -math.pi, {"pairwise": -0.5})
    assert bonds.general and bonds.why_not_fast and bonds.why_no_levels and not bonds.on_curvature
    assert not hasattr(bonds, "never_was")


def test_a_script_that_drives_a_batch_by_the_old_names_gets_the_numbers_of_simulate(compiled):
    passes("""
import itertools, numpy as np, hpcring
from unittest.mock import patch
from hpcring.ring import reference
from hpcring.ring.batch import Batch
from hpcring.ring.equation import Equation
from hpcring.ring.equation.plain import velocities
from hpcring.ring.kernel.engine import Engine
from hpcring.ring.protocol import Protocol
omega, phases = np.random.default_rng(0).uniform(-2, 2, (2, 20))
protocol = Protocol(transient=1.0, measure=2.0, coupling=1.5)
assert (protocol.coupling, protocol.lag, protocol.step) == (1.5, 0, None)
batch = Batch.start(protocol, omega[None], phases[None] / reference.TURN)
with patch("time.monotonic", itertools.count().__next__):  # however slow the machine, one call does it all
    batch.advance(Engine(), 10**9)
assert batch.finish().columns["ipr"][0] == hpcring.simulate(omega, phases, 1, 2, coupling=1.5).ipr
expected = reference.velocities(phases, omega, 1.5)
assert np.array_equal(velocities(phases, omega, Equation(coupling=1.5)), expected)
stepped = hpcring.simulate(omega, phases, measure=0.01, step=0.01).phases
assert np.abs(reference.wrapped(stepped - reference.rk4_step(phases, omega, 0.01))).max() < 1e-12
""")
