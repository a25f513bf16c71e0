"""Default settings on randomly drawn equations. HPCRING_CASES=1000 makes a long check of these tests."""

import os
import random
import re
from copy import copy
from functools import cache, partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcring
from hpcring.engine.protocol import make_protocol
from hpcring.engine.speeds import rates
from tests.model.random_equations import VALUES, random_term
from tests.support import angle_between

CASES = range(int(os.environ.get("HPCRING_CASES", 24)))
X = "theta[1] - 2*theta[0] + theta[-1]"
LOCAL = [
    f"sin({X})",
    f"sin({X} + alpha)",
    f"sin(2 * ({X}))",
    "sum(sin(theta[j] - theta[0]) for j in near(1))",
    "sum(sin(theta[j] - theta[0] - alpha) for j in near(2))",
    "mean(sin(theta[j] + theta[k] - 2*theta[0]) for j in near(2) for k in near(2) if j != k)",
    "sin(theta[1] - theta[0] + alpha)",
    "sin(12 * (theta[1] - theta[0]))",
]
ALL_TO_ALL = [
    "mean(sin(theta[j] - theta[0]) for j in everyone)",
    "mean(sin(theta[j] - theta[0] - alpha) for j in everyone)",
    "mean(sin(2*theta[j] - 2*theta[0]) for j in everyone)",
    "mean(sin(2*theta[j] - theta[k] - theta[0]) for j in everyone for k in everyone)",
    "mean(sin(theta[j] + theta[k] - 2*theta[0]) for j in everyone for k in everyone)",
    "sin(theta[0]) * mean(1 + cos(theta[j]) for j in everyone)",
]
ON_SITE = ["sin(theta[0])", "cos(theta[0])", "sin(theta[0] - alpha)"]

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")  # the parameters that an equation lacks


def drawn_equation(draw):
    """A text and a shape. A third are from the whole language, and the rest are sums of usual terms."""
    kind = draw.choice(["any", "any", "local", "local", "all to all", "all to all", "paper", "alone"])
    if kind == "any":
        shape = draw.choice([(5,), (9,), (23,), (5, 5)])
        terms = [random_term(draw, len(shape), shape[0]) for _ in range(draw.randint(1, 2))]
        return " + ".join(["omega", *terms]), shape
    if kind == "paper":
        return f"omega + {draw.choice([0.5, 1, 2])} * sin({X})", (23,)
    usual = {"local": LOCAL, "all to all": ALL_TO_ALL, "alone": ON_SITE}[kind]
    terms = draw.sample(usual, draw.randint(1, 2)) + draw.sample(ON_SITE, draw.random() < 0.2)
    scales = ["1", "-1", "2", "-0.3", "0.02", "1", "-1.5", "omega", "abs(omega) / 2"]
    text = " + ".join(f"{draw.choice(scales)} * {each}" for each in terms)
    return f"{draw.choice(['omega', 'omega', '1 - 2*omega'])} + {text}", (
        101 if kind == "all to all" else 23,
    )


def drawn_frequencies(draw, numbers, shape, largest):
    """An ordinary bulk, perhaps with a common velocity, a heavy tail, an outlier or a group of equal ones."""
    omega = numbers.normal(draw.choice([0, 0, 0, -7]), draw.choice([0.2, 1, 3]), shape).ravel()
    kind, far = draw.choice(["plain", "tail", "outlier", "group"]), largest * draw.uniform(0.3, 1)
    if kind == "tail":
        omega = np.clip(omega / numbers.normal(size=omega.size), -far, 0.9 * far)
    elif kind != "plain":
        omega[1 : 2 if kind == "outlier" else draw.randint(3, 5)] = draw.choice([-far, far])
    return omega.reshape(shape)


def remembering(model, size, omega):
    """The velocities in NumPy, with all that does not depend on the phases computed only once."""
    equation = copy(model.equation_at(size))
    profile = cache(partial(equation.profile, omega=omega))
    remembered = {name: cache(getattr(equation, name)) for name in ("summing", "coefficient")}
    vars(equation).update(remembered, profile=lambda factors, _: profile(factors))
    return equation.velocities


@pytest.mark.parametrize("seed", CASES)
def test_the_default_step_follows_scipy(seed):
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    (text, shape), boundary = drawn_equation(draw), draw.choice(["periodic", "periodic", "open"])
    omega, phases = (
        drawn_frequencies(draw, numbers, shape, 400),
        numbers.uniform(0, draw.choice([2, 7]), shape),
    )
    keys = {"equation": text, "parameters": VALUES, "boundary": boundary}
    method = make_protocol(transient=0, measure=1, size=shape[0], dimension=len(shape), **keys).method
    model, flat = method.model, omega.ravel()
    time = 1 / max(0.5, float(np.max(rates(model, flat[None]))))  # too short for chaos to matter

    right_hand_side = remembering(model, shape[0], flat)

    def with_square(_, state):
        velocities = right_hand_side(state[: flat.size], flat)
        return np.concatenate([velocities, velocities**2])

    start = np.concatenate([phases.ravel(), 0 * flat])
    end, squares = np.split(
        solve_ivp(with_square, (0, time), start, "DOP853", rtol=1e-7, atol=1e-7).y[:, -1], 2
    )
    run = hpcring.simulate(omega, phases, 0, time, **keys)

    # An averaged site lacks a ripple of up to its coupling over its frequency, at both ends of the run.
    averaged = ~method.stepping(flat[None]).resolved[0]
    mean = (end - phases.ravel()) / time
    amplitude = model.bulk.amplitude(flat)
    ripple = 2 * amplitude / np.abs(model.slip_angle.rates(mean)[averaged]).min() if averaged.any() else 0
    allowed = 0.003 + ripple * np.where(averaged, 1.5, 1.0 if model.is_papers_ring else 0.1)
    assert ripple < 0.3
    assert all(
        angle_between(*pair) < most for *pair, most in zip(run.phases.ravel(), end, allowed, strict=True)
    )
    assert np.all(np.abs(run.mean_velocity.ravel() - mean) * time < allowed)
    scale = np.sqrt(squares / time) + amplitude
    assert np.all(np.abs(run.F.ravel() * time - squares) < 3 * scale * allowed + 0.003 * time * scale**2)


def phases_replaced(text, pattern):
    return re.sub(r"theta\[[^\]]*\]", lambda found: pattern.format(found[0]), text)


@pytest.mark.parametrize("seed", CASES)
@pytest.mark.filterwarnings("ignore:.*too fast for a step")  # all spellings take the same fixed step
def test_spellings_mirror_images_and_zero_terms_count_the_same_slips(seed):
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    (text, shape), boundary = drawn_equation(draw), draw.choice(["periodic", "periodic", "open"])
    omega, phases = drawn_frequencies(draw, numbers, shape, 10), numbers.uniform(0, 7, shape)
    keys = {"parameters": VALUES | {"Z": 0}, "boundary": boundary}
    model = make_protocol(
        transient=0, measure=1, size=shape[0], dimension=len(shape), equation=text, **keys
    ).model
    time = 4 / max(1, float(np.max(rates(model, omega.reshape(1, -1)))))

    def slips(equation, omega=omega, phases=phases, **more):
        run = hpcring.simulate(
            omega, phases, 0, time, time / 400, equation=equation, activity=True, **keys, **more
        )
        return run.slips, np.sort(np.nan_to_num(run.last_slip, nan=-1), axis=None).tolist()

    expected = slips(text)
    respelt = phases_replaced(text, "(2*pi + {})").replace("sin(", "cos(-pi/2 + ")
    with_zero = f"{text} + Z * {random_term(draw, len(shape), shape[0])}"
    mirrored = "-({})".format(phases_replaced(text, "(-{})").replace("omega", "(-omega)"))
    assert slips(respelt) == expected, text
    assert slips(with_zero) == expected, with_zero
    assert slips(mirrored, -omega, -phases) == expected, text
    assert slips(with_zero, noise=0.3, seed=1) == slips(respelt, noise=0.3, seed=1), with_zero
    if len(shape) == 1:
        reflected = re.sub(r"theta\[(-?\d)\]", lambda found: f"theta[{-int(found[1])}]", text)
        assert slips(reflected.replace("exp(-", "exp("), omega[::-1], phases[::-1]) == expected, text
