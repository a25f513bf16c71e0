"""Tests that the kernel is right at each vector width, and that its way through the sites changes no bit.

The sizes at which tiles, wavefronts and threads set in are lowered here, so that small lattices meet them.
"""

import os
import random
import signal
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import hpcring
from hpcring.engine.methods.rk4 import rk4_step
from hpcring.engine.protocol import make_protocol
from hpcring.engine.rk4 import fourier, stepper, tiles, wavefront
from hpcring.engine.threads import Engine
from hpcring.model.frequencies import noise_keys
from hpcring.model.model import make_model
from hpcring.model.phases import TURN
from hpcring.observe.batch import Batch
from hpcring.observe.series.requests import observables, read_requests
from tests.engine.batches import outputs
from tests.model.random_equations import VALUES, random_term
from tests.support import angle_between

pytestmark = [pytest.mark.usefixtures("compiled"), pytest.mark.filterwarnings("ignore:parameters|.*too fast")]

CASES = int(os.environ.get("HPCRING_CASES", 5))
X = "theta[1] - 2*theta[0] + theta[-1]"
PULL = "sin(theta[j] - theta[0] + 0.3)"


@pytest.fixture
def small_pieces(monkeypatch):
    """A function that makes all pieces small, and sets the width of a register."""

    def shrink(register=None):
        monkeypatch.setattr(tiles, "TILE", 1024)
        monkeypatch.setattr(wavefront, "_PIECE_OF_RING", 5000)
        monkeypatch.setattr(wavefront, "_PIECE_OF_LATTICE", 5000)
        monkeypatch.setattr(fourier, "_CACHED", 16)
        monkeypatch.setattr(stepper, "_SMALLEST_SHARED", 0)
        if register:
            monkeypatch.setattr(stepper, "register_width", lambda: register)
        stepper.forget_programs()

    yield shrink
    stepper.forget_programs()


@pytest.mark.parametrize("register", [2, 4, 8])
@pytest.mark.parametrize("case", range(CASES))
def test_a_random_equation_agrees_with_numpy_at_each_vector_width(small_pieces, register, case):
    """The CPU splits or joins the registers as it has to, so every width runs everywhere."""
    small_pieces(register)
    draw, numbers = random.Random(100 * case + register), np.random.default_rng(case)
    dimension = draw.choice([1, 1, 2, 3])
    side = draw.randint(5, draw.choice({1: [12, 90, 700, 5000], 2: [9, 30, 140], 3: [7, 12, 35]}[dimension]))
    terms = [random_term(draw, dimension, side) for _ in range(draw.randint(1, 2))]
    keys = {"equation": " + ".join(["omega", *terms]), "boundary": draw.choice(["periodic", "open"])}
    keys |= {"parameters": VALUES, "size": side, "dimension": dimension}
    runs = draw.choice([1, 2, 35]) if side**dimension < 300 else 1
    omega, phases = numbers.normal(size=(2, runs, side**dimension)) * [[[1]], [[3]]]

    model = make_protocol(transient=0, measure=0, **keys).model
    velocities = partial(model.velocities, omega=omega)
    step, steps = 0.02 / max(1, model.strength, np.abs(velocities(phases)).max()), 9
    protocol = make_protocol(transient=steps * step, measure=0, step=step, **keys)
    batch, engine = Batch.start(protocol, omega, phases / TURN), Engine(draw.randint(1, 3))
    while not batch.done:
        batch.advance(engine, 10**9)
    found = batch.finish().ending.profiles
    for _ in range(steps):
        phases = rk4_step(velocities, phases, step)
    assert angle_between(found.turns * TURN, phases) < 1e-11, keys
    expected = velocities(phases)
    assert found.mean_velocity == pytest.approx(expected, abs=1e-10 * max(1, np.abs(expected).max())), keys


@pytest.mark.parametrize("case", range(CASES))
def test_the_tangent_vectors_of_a_random_equation_are_the_derivatives_of_numpys_steps(small_pieces, case):
    small_pieces()
    draw, dimension = random.Random(case), 1 + case % 3
    side = draw.randint(5, {1: 300, 2: 20, 3: 7}[dimension])
    equation = " + ".join(["omega", *(random_term(draw, dimension, side) for _ in range(draw.randint(1, 2)))])
    keys = {"equation": equation, "boundary": draw.choice(["periodic", "open"]), "parameters": VALUES}
    omega, phases = np.random.default_rng(case).normal(size=(2, *[side] * dimension)) * 2
    model = make_model(side, dimension=dimension, **keys)
    velocities = partial(model.velocities, omega=omega.ravel())
    step = 0.05 / max(1, model.strength, np.abs(velocities(phases.ravel())).max())
    observe = {"lam": {"of": "lyapunov", "count": 2}}
    run = hpcring.simulate(omega, phases, 0, 6 * step, step, observe=observe, **keys)

    starts = np.linalg.qr(np.random.default_rng(0).standard_normal((2, omega.size)).T)[0].T
    nudged = phases.ravel() + 1e-5 * np.concatenate([starts, -starts])
    for _ in range(6):
        nudged = rk4_step(velocities, nudged, step)
    growth = np.log(np.abs(np.diag(np.linalg.qr((nudged[:2] - nudged[2:]).T / 2e-5)[1])))
    assert [6 * step * run.observed[name].mean for name in ("lam_1", "lam_2")] == pytest.approx(
        growth, abs=1e-8
    )


@pytest.mark.parametrize(
    ("term", "side", "keys"),
    [
        ("", 5003, {}),
        (f"sin({X}) + 0.2 * sin(2 * ({X}))", 2500, {"boundary": "open", "noise": 0.1}),
        (f"mean({PULL} for j in near(20))", 45_000, {"noise": 0.1}),
        (f"mean({PULL} for j in near(100))", 3001, {"boundary": "open"}),
        (f"mean({PULL} / abs(j) for j in near(9))", 1500, {}),
        (f"mean({PULL} for j in near(1.5))", 67, {"dimension": 2, "noise": 0.1}),
        ("sin(theta[1, -2] - theta[0, 0])", 131, {"dimension": 2, "boundary": "open"}),
        (f"mean({PULL} for j in near(1))", 33, {"dimension": 3}),
        ("sin(theta[0])", 70, {"dimension": 2, "noise": 0.1}),
    ],
    ids=range(9),
)
def test_tiles_and_wavefronts_change_no_bit(small_pieces, monkeypatch, term, side, keys):
    protocol = make_protocol(transient=0.9, measure=2, equation=term and f"omega + {term}", size=side, **keys)
    omega, turns = np.random.default_rng(0).normal(size=(2, 1, protocol.model.lattice.sites(side))) / 2
    run = partial(outputs, protocol, omega, turns, every=1.0, seeds=np.arange(1))
    with monkeypatch.context() as whole:
        whole.setattr(wavefront, "_MOST_STEPS", 0)
        stepper.forget_programs()
        expected = run()
    small_pieces()
    for threads in (1, 3):
        for name, values in run(threads=threads).items():
            assert values.tobytes() == expected[name].tobytes(), name


@pytest.mark.parametrize(
    ("term", "side", "keys"),
    [
        ("", 8, {}),
        (f"mean({PULL} for j in everyone)", 27, {"noise": 0.1}),
        (f"mean({PULL} for j in near(0.35 * N))", 23, {"boundary": "open"}),
        (f"mean({PULL} for j in near(1)) + mean({PULL} for j in everyone)", 5, {"dimension": 2}),
        (f"mean({PULL} for j in near(2))", 5, {"dimension": 3, "noise": 0.1}),
    ],
    ids=range(5),
)
@pytest.mark.parametrize("exponents", [0, 3])
def test_a_run_is_the_same_whichever_runs_share_its_lanes(monkeypatch, term, side, keys, exponents):
    equation = term and f"omega + {term}"
    protocol = make_protocol(transient=1, measure=7, step=0.1, equation=equation, size=side, **keys)
    sites, runs = protocol.model.lattice.sites(side), 35
    omega, turns = np.random.default_rng(0).normal(size=(2, runs, sites))
    observe = {"width": {"of": "roughness", "every": 0.3}}
    observe |= {"growth": {"of": "lyapunov", "count": exponents}} if exponents else {}

    def results(rows):
        recorders = observables(read_requests(observe, Path()), {}, protocol, side, {})
        batch = Batch.start(protocol, omega[rows], turns[rows], np.inf, recorders, noise_keys(0, sites, rows))
        while not batch.done:
            batch.advance(Engine(), 10**9)
        finished = batch.finish()
        return finished.columns | vars(finished.ending.profiles)

    monkeypatch.setattr(stepper, "_INTERLEAVED", 0)  # as if that cost nothing
    together = results(np.arange(runs))
    for row in (0, 17, 34):
        for name, values in results(np.array([row])).items():
            assert values.tobytes() == together[name][[row]].tobytes(), name


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize(
    "shape", [(64,), (60,), (63,), (97,), (420,), (4096,), (572,), (12, 12), (13, 13), (17, 17), (6, 6, 6)]
)
def test_the_fft_is_the_plain_sum_for_every_kind_of_side(shape, boundary):
    first = "j" if len(shape) == 1 else "j[0]"
    equation = f"sum(exp({first} / N) / (1 + abs(j)) * {PULL} for j in everyone)"
    omega, phases = np.random.default_rng(0).normal(size=(2, *shape)) * 2
    run = hpcring.simulate(omega, phases, measure=0, equation=equation, boundary=boundary)
    side, places = shape[0], np.indices(shape).reshape(len(shape), -1)
    for site in (0, 1, phases.size // 2, phases.size - 1):
        offsets = places - places[:, [site]]
        if boundary == "periodic":
            offsets = (offsets + (side - 1) // 2) % side - (side - 1) // 2
        weights = np.exp(offsets[0] / side) / (1 + np.linalg.norm(offsets, axis=0))
        expected = weights @ np.sin(phases.ravel() - phases.flat[site] + 0.3)
        assert run.mean_velocity.flat[site] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "term", ["sin(theta[0])", "sin(theta[0]) + 0 * mean(sin(theta[j]) for j in everyone)"]
)
def test_the_kernels_sines_are_good_to_1e_13(term):
    phases = np.linspace(-7, 7, 100_001)
    run = hpcring.simulate(0 * phases, phases, measure=0, equation=term)
    assert np.abs(run.mean_velocity - np.sin(phases)).max() < 1e-13


def test_an_interrupt_ends_threads_that_wait_for_each_other():
    omega = np.zeros(40_000)
    run = partial(hpcring.simulate, omega, omega, equation=f"mean({PULL} for j in everyone)", threads=2)
    run(measure=0.1)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    threading.Timer(0.2, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        run(measure=1e5)
    signal.signal(signal.SIGINT, before)
    assert run(measure=0.1).order == pytest.approx(1)
