"""What the one class of equations gives, however an equation was written."""

import numpy as np
import pytest
from scipy.ndimage import morphological_gradient

from hpcring.engine.protocol import make_protocol
from hpcring.engine.speeds import angle_speeds
from hpcring.model.model import make_model

PAPERS = "omega + K * sin(theta[1] - 2*theta[0] + theta[-1])"


def test_the_papers_ring_has_one_normal_form_for_every_coupling():
    weak, strong = (make_model(coupling=coupling) for coupling in (0.5, 2.0))
    assert weak.equation_at(8).form is strong.equation_at(64).form
    omega, phases = np.random.default_rng(0).normal(size=(2, 8))
    expected = omega + 2 * np.sin(np.roll(phases, -1) - 2 * phases + np.roll(phases, 1))
    assert strong.velocities(phases, omega) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("keys", "family"),
    [
        ({"coupling": 0.75}, "paper-0.75"),
        ({"coupling": 0.75, "slip_angle": "winding"}, "paper-0.75"),
        ({"equation": PAPERS, "parameters": {"K": 0.75}}, "paper-0.75"),
        ({"coupling": 0.75, "slip_angle": "bond"}, "general-0.8"),
        ({"coupling": 0.75, "kernel": "asymmetric"}, "general-0.8"),
        ({"equation": PAPERS, "parameters": {"K": -0.75}}, "general-0.8"),
        ({"coupling": 0.75, "noise": 0.5}, "general-3"),
        ({"coupling": 0.75, "boundary": "open"}, "typed-1"),
    ],
)
def test_the_family_by_which_stored_tables_are_named(keys, family):
    protocol = make_protocol(transient=0, measure=1, size=8, **keys)
    assert protocol.family == family
    assert protocol.model.is_papers_ring == family.startswith("paper")


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize(("side", "dimension", "reach"), [(40, 1, 1), (40, 1, 11), (9, 2, 3), (6, 3, 2)])
def test_a_bond_turns_at_most_with_the_range_of_the_frequencies_in_reach(boundary, side, dimension, reach):
    text = f"omega + sum(sin(theta[j] - theta[0]) for j in near({reach})) + cos(1)"
    model = make_model(side, equation=text, dimension=dimension, boundary=boundary)
    omega = np.random.default_rng(0).normal(size=(2, side**dimension))
    window, mode = (1, *[2 * reach + 1] * dimension), "wrap" if boundary == "periodic" else "nearest"
    expected = morphological_gradient(model.lattice.unflattened(omega), window, mode=mode)
    assert np.array_equal(angle_speeds(model, omega, omega), expected.reshape(omega.shape))
