"""The language of equations: what random texts mean, and what broken ones are told."""

import random
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcring
from hpcring.engine.methods.rk4 import rk4_step
from hpcring.model.language.syntax import parse
from hpcring.model.model import make_model
from tests.model.literal import literal_velocities
from tests.model.random_equations import VALUES, random_term
from tests.support import angle_between, random_ring

pytestmark = [pytest.mark.usefixtures("compiled"), pytest.mark.filterwarnings("ignore:parameters")]

X = "(theta[1] - 2*theta[0] + theta[-1])"


@pytest.mark.parametrize("seed", range(60))
def test_a_random_equation_gives_the_plain_sums_in_numpy_and_in_its_kernel(seed):
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    shape = draw.choice([(5,), (8,), (11,), (24,), (37,), (5, 5), (6, 6), (5, 5, 5)])
    omega, phases = numbers.normal(size=shape), numbers.uniform(-7, 7, shape)
    terms = [random_term(draw, len(shape), shape[0]) for _ in range(draw.randint(1, 3))]
    if len(shape) == 3:  # Python would need minutes for its double sums
        terms = [
            each for each in terms if "for k in everyone" not in each and "for j in everyone for" not in each
        ][:1]
    terms.append(draw.choice(["omega", "omega", "2 * omega**2 - a"]))
    keys = {"equation": " + ".join(terms), "boundary": draw.choice(["periodic", "open"])}

    expected = literal_velocities(terms, phases, omega, VALUES, keys["boundary"])
    close = pytest.approx(expected, abs=1e-11 * max(1, np.abs(expected).max()))
    model = make_model(shape[0], VALUES, dimension=len(shape), **keys)
    assert model.velocities(phases.ravel(), omega.ravel()).reshape(shape) == close, keys
    assert hpcring.simulate(omega, phases, measure=0, parameters=VALUES, **keys).mean_velocity == close, keys

    step, later = 0.02 / max(1, model.strength, np.abs(expected).max()), phases.ravel()
    for _ in range(5):
        later = rk4_step(lambda y: model.velocities(y, omega.ravel()), later, step)
    run = hpcring.simulate(omega, phases, 0, 5 * step, step, parameters=VALUES, **keys)
    assert angle_between(run.phases.ravel(), later) < 1e-11, keys


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize(
    ("shape", "term"),
    [
        ((700,), "sum(abs(j)**-a * sin(theta[j] - theta[0]) for j in near(N/2 - 1))"),
        ((600,), "mean(exp(j / N) * sin(theta[j] - theta[0] + alpha) for j in everyone)"),
        ((301,), "mean(sin(theta[j] - theta[0] - alpha) for j in near(0.35 * N))"),
        ((26, 26), "mean(exp(-abs(j) / 5) * sin(2 * theta[j] - theta[0]) for j in everyone)"),
        ((40,), "sum(sin(theta[j] - theta[0]) / abs(j) for j in near(9)) / sum(1 / abs(k) for k in near(9))"),
        ((9,), "mean(cos(theta[j]) for j in everyone)**2 * (1 - cos(theta[0]))**5"),
        ((9,), "mean(mean(sin(theta[j] + theta[k]) for k in everyone if k != j) for j in everyone)"),
    ],
)
def test_wide_weighted_and_normalised_sums_are_the_plain_sums(shape, term, boundary):
    omega, phases = np.random.default_rng(0).normal(size=(2, *shape)) * 2
    expected = literal_velocities([term], phases, omega, VALUES, boundary)
    run = hpcring.simulate(omega, phases, measure=0, equation=term, parameters=VALUES, boundary=boundary)
    assert run.mean_velocity == pytest.approx(expected, abs=1e-12)
    model = make_model(shape[0], VALUES, equation=term, boundary=boundary, dimension=len(shape))
    assert model.velocities(phases.ravel(), omega.ravel()) == pytest.approx(expected.ravel(), abs=1e-12)


WORDS = """theta omega N pi K j k sum mean near everyone sin cos abs log for in if and or not lambda
( ) [ ] , + - * / ** // % == != < = . : ' " \\ # { } @ ^ ; 0 1 -1 2.5 1e999 9**9**9 1j θ − é"""
PIECES = [
    *WORDS.split(),
    *("theta[j]", "theta[0]", "theta[1, 0]", "theta[()]", "theta[-99]", " for j in near(", "()", "\n", "\0"),
    *("__import__('os')", "True", "None", "...", "\ud800", "async ", "*K", "j[0]", "j[5]", "1/0", "**-1"),
]


@settings(max_examples=1500, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES)), max_size=3),
)
def test_a_broken_text_gets_only_an_input_error(seed, edits):
    draw = random.Random(seed)
    dimension = draw.choice([1, 1, 2])
    text = "omega + " + random_term(draw, dimension, 7)
    for share, removed, piece in edits:
        at = int(share * len(text))
        text = text[:at] + piece + text[at + removed :]
    if seed % 5 == 0:
        text = " ".join(draw.choices(PIECES, k=draw.randint(1, 8)))
    omega, phases = np.random.default_rng(seed).normal(size=(2, 7**dimension))
    try:
        with warnings.catch_warnings(action="error"):
            model = make_model(
                7, VALUES, equation=text, dimension=dimension, boundary=draw.choice(["periodic", "open"])
            )
            velocities = model.velocities(phases, omega)
    except hpcring.InputError as error:
        assert len(str(error).encode()) < 900
    else:
        assert np.isfinite(velocities).all()
        assert parse(parse(text, dimension).tidy, dimension).tree == parse(text, dimension).tree


@pytest.mark.parametrize(
    ("text", "marked", "advice"),
    [
        ("omega + K * sin(theta[1] - theta[0]", "(", "never closed"),
        ("omega + K sin(theta[0])", "", "write * for every product"),
        ("dtheta = omega", "=", "only the right-hand side"),
        ("ω + Kk * sin(θ[0])", "Kk", "Kk has no value"),
        ("omega + sin(theta[0])^2", "^", "with **"),
        ("omega + np.sin(theta[0])", "np.sin", "Did you mean sin?"),
        ("omega + tan(theta[0])", "tan", "The functions are abs, sqrt"),
        ("omega + sin(theta(1))", "theta", "square brackets"),
        ("omega + sin(theta[i + 1])", "i + 1", "theta[0] for the site itself"),
        ("omega + sin(theta[1, 0])", "1, 0", "With dimension 1"),
        ("omega + theta[1]", "theta[1]", "only inside sin or cos"),
        ("omega + sin(theta[1] / 2)", "theta[1] / 2", "whole multiples"),
        ("omega + sin(K * theta[1])", "K * theta[1]", "written as numbers"),
        ("omega + exp(cos(theta[1]))", "exp(cos(theta[1]))", "in another function"),
        ("omega[1] + sin(theta[0])", "omega[1]", "Only theta takes an offset"),
        ("omega + sin(theta[12])", "theta[12]", "At N = 12 this reaches too far"),
        ("sum(sin(theta[j]) for j in range(3))", "range(3)", "near(r) or over everyone"),
        ("sum(sin(theta[j]) for j in near(N/2))", "near(N/2)", "would count sites twice"),
        ("sum(sin(theta[j]) for j in near(0.5))", "near(0.5)", "Make it 1 or more"),
        ("sum(sin(theta[j]) / abs(j) for j in everyone)", "abs(j)", "at the offset 0"),
        ("sum(sin(theta[j]) for j in near(2) for k in near(2) if j < k)", "j < k", "== or !="),
        ("omega + sqrt(J) * sin(theta[0])", "sqrt(J)", "with J = -0.6"),
        ("log(omega) + sin(theta[0])", "log(omega)", "at one of the frequencies"),
        ("omega + sin(theta[1])  # right + sin(theta[-1])  # left", "#", "before or after the equation"),
        (r"\omega_i + K \sin(\theta_j)", r"\omega", "not LaTeX"),
        ("omega + mean(sin(theta_j - theta_i) for j in everyone)", "theta_j", "θ_i is theta[0]"),
        ("omega_i + sin(theta[0])", "omega_i", "ω_i is omega"),
        ("omega + lambda * sin(theta[0])", "lambda", "Write λ or lam"),
        ("omega + sum(sin(theta[j]) / |j| for j in near(2))", "|", "abs(j)"),
        ("omega + sum(sin(theta[j]) * j**0.5 for j in near(2))", "j**0.5", "For a distance write abs(j)"),
        ("omega + sum(sin(theta[j]) for j in everyone if j != i)", "i", "`if j != 0`"),
        ("omega + sin(theta[0] - t)", "t", "cannot depend on time"),
        ("omega + sin(theta[0]) + xi", "xi", "the key `noise`"),
        ("omega + sin(phi[1] - phi[0])", "phi[1]", "call the phases theta"),
        ("omega + 0,5 * sin(theta[0])", "omega + 0,5 * sin(theta[0])", "decimal point"),
    ],
)
def test_a_mistake_is_marked_and_the_message_says_what_is_allowed(text, marked, advice):
    with pytest.raises(hpcring.InputError) as caught:
        hpcring.simulate(np.zeros(12), np.zeros(12), equation=text, parameters=VALUES)
    _, quoted, carets, problem = str(caught.value).split("\n")
    assert advice in problem
    assert not marked or "".join(a for a, b in zip(quoted, carets, strict=False) if b == "^") == marked


def test_the_text_is_never_run(tmp_path):
    for text in (
        f"open({str(tmp_path / 'x')!r}, 'w')",
        f"sin(__import__('os').mkdir({str(tmp_path / 'x')!r}))",
    ):
        with pytest.raises(hpcring.InputError, match="This is no function"):
            hpcring.simulate(np.zeros(3), np.zeros(3), equation=text)
    assert not list(tmp_path.iterdir())


@pytest.mark.timeout(60)
@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("omega" + " " * 10_000, "the limit is 10,000"),
        ("-" * 9000 + "1", "limit of 150 operations"),
        ("(" * 4000 + "1" + ")" * 4000, "limit of 150 operations"),
        ("+".join("1" * 4000), "limit of 150 operations"),
        ("(sin(theta[0]) + sin(theta[1]) + sin(theta[2]) + K)**100", "limit of 200 terms"),
        ("((sin(theta[0])**100)**100)**100", "limit of 200 terms"),
        ("*".join(f"sin(theta[{i}])" for i in range(9)), "256 terms. Keep to 200"),
        ("sin(60 * theta[0])**2", "120 as its highest multiple"),
        ("+".join(f"sum(sin({n} * theta[j]) for j in everyone)" for n in range(1, 40)), "39 different sums"),
        (
            "sum(1 "
            + " ".join(f"for j{i} in near(1)" for i in range(99))
            + "".join(f" if j0 != j{i}" for i in range(1, 99))
            + ")",
            "limit of 200 terms",
        ),
    ],
    ids=range(10),
)
def test_a_text_beyond_a_limit_is_refused(text, limit):
    with pytest.raises(hpcring.InputError, match=limit):
        make_model(20, VALUES, equation=text)


@pytest.mark.usefixtures("compiled", "compiled_fast")
@pytest.mark.parametrize(
    "text",
    [
        f"omega + K * sin{X}",
        f"ω − K × sin(2*θ[0] − θ[-1] − θ[+1])\n + 0 * J * sin(2 * {X})",
        f"K * cos({X} - pi/2) + omega + (r - 2) * sin(theta[3])",
        "omega + K * mean(sin(theta[j] + theta[k] - 2*theta[0]) "
        "for j in near(1) for k in near(r - 1) if j != k)",
        "omega + K * (sin(theta[1] - theta[0]) * cos(theta[0] - theta[-1])"
        " - cos(theta[1] - theta[0]) * sin(theta[0] - theta[-1]))",
    ],
)
def test_the_papers_equation_however_spelt_gets_its_kernel_certificate_and_fast_method(text):
    assert make_model(300, VALUES, equation=text) == make_model(coupling=0.8)
    assert make_model(300, VALUES, equation=text).is_papers_ring
    omega, phases = random_ring(300, 1.0, 0)
    for options in ({"stop_when_locked": True}, {"method": "fast"}):
        typed = hpcring.simulate(omega, phases, 300, 10, equation=text, parameters=VALUES, **options)
        keyed = hpcring.simulate(omega, phases, 300, 10, coupling=0.8, **options)
        assert typed.locked
        assert (typed.phases.tobytes(), typed.lock_time) == (keyed.phases.tobytes(), keyed.lock_time)


def test_only_the_solved_rings_get_a_certificate():
    pairwise = "omega + K * sum(sin(theta[j] - theta[0]) for j in near(1))"
    assert make_model(9, VALUES, equation=pairwise) == make_model(coupling=0, pairwise=0.8)
    lagging = make_model(9, VALUES, equation=f"omega + K * sin({X} + alpha)")
    assert (lagging.certificate.coupling, lagging.certificate.angle.offset) == pytest.approx((0.8, 0.4))
    assert make_model(9, VALUES, equation=f"omega + J * sin{X}").certificate.angle.offset == pytest.approx(
        np.pi
    )
    near_misses = [
        {"equation": f"2 * omega + K * sin{X}"},
        {"equation": f"omega + 1 + K * sin{X}"},
        {"equation": f"omega + omega * sin{X}"},
        {"equation": f"omega + K * sin{X} + 1e-20 * sin(theta[0])"},
        {"equation": f"omega + K * sin{X}", "boundary": "open"},
        {"equation": pairwise, "dimension": 2},
        {"equation": pairwise.replace("K", "J")},
    ]
    for keys in near_misses:
        model = make_model(9, VALUES, **keys)
        assert model.name == "typed" and model.why_no_certificate, keys


def test_the_general_rings_keys_are_a_short_way_to_write_an_equation():
    keys = {"coupling": 1.5, "pairwise": -0.4, "range": 2, "lag": 0.3}
    terms = [
        "omega",
        "-0.2 * sum(sin(theta[j] - theta[0] + 0.3) for j in near(2))",
        "1.5 * mean(sin(theta[j] + theta[k] - 2*theta[0] + 0.3) for j in near(2) for k in near(2) if j != k)",
    ]
    for shape, boundary in (((9,), "open"), ((6, 6), "periodic")):
        omega, phases = np.random.default_rng(0).normal(size=(2, *shape))
        run = hpcring.simulate(omega, phases, measure=0, boundary=boundary, **keys)
        assert run.mean_velocity == pytest.approx(literal_velocities(terms, phases, omega, {}, boundary))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"equation": "omega", "pairwise": 1}, "pairwise is no part of an equation that is typed"),
        ({"parameters": {"K": 1}}, "Give an `equation`"),
        ({"equation": "K", "parameters": {"K": "1"}}, "K is '1'. Give a finite number"),
        ({"equation": "K", "parameters": [1]}, "Give a dict"),
        ({"equation": 3}, "Give it as text"),
        ({"equation": ""}, "it is empty"),
        ({"boundary": "closed"}, "Choose from: periodic, open"),
        ({"equation": "sin(theta[0])", "method": "fast"}, "paper's ring alone"),
        ({"equation": "sin(theta[0])", "stop_when_locked": True}, "no exact solution"),
        ({"equation": "30 * sin(theta[0])", "step": 0.1}, "unstable"),
        ({"omega": np.zeros((4, 5)), "phases": np.zeros((4, 5))}, r"shape \(N, N\)"),
        ({"omega": np.zeros((4, 4)), "phases": np.zeros(16)}, "4 × 4 sites and phases has 16"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(arguments, message):
    with pytest.raises(hpcring.InputError, match=message):
        hpcring.simulate(**{"omega": np.zeros(9), "phases": np.zeros(9)} | arguments)
