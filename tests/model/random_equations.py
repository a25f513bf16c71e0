"""Terms that are drawn from the whole language of equations."""

VALUES = {"K": 0.8, "J": -0.6, "a": 1.3, "alpha": 0.4, "r": 2.0}


def random_term(draw, dimension, side):
    """A product of sines and cosines, perhaps inside sums. Only a term without sums has fixed offsets."""
    names = draw.choice(["", "j", "j", "jk", "jk", "jkl"][: 6 if side**dimension < 12 else 5])
    steps = range(-2, 3) if not names else [0]

    def phase():
        fixed = ", ".join(str(draw.choice(steps)) for _ in range(dimension))
        return f"{draw.choice([-2, -1, -1, 1, 1, 3])} * theta[{draw.choice([fixed, *names])}]"

    def wave():
        lag = draw.choice(["0", "alpha", "-pi/N", "omega", *(f"alpha * abs({name})" for name in names)])
        angle = " + ".join([phase() for _ in range(draw.randint(1, 3))] + [lag])
        return f"{draw.choice(['sin', 'cos'])}({angle})"

    weights = [
        draw.choice(["1", "1", f"(1 + abs({n}))**-a", f"exp(-{n if dimension == 1 else n + '[1]'} / N)"])
        for n in names
    ]
    text = " * ".join([*weights, wave() + draw.choice(["", "", "**2", f" * {wave()}"])])
    ranges = ["everyone", "near(1)", "near(1.5)", "near(r)", "near(2)", "near((N - 1) / 2)"]
    conditions = [f"{a} != {b}" for a in names for b in names if a < b] * 2
    conditions += [each for name in names for each in (f"{name} != 0", f"abs({name}) < 3")]
    loops = [f"for {name} in {draw.choice(ranges)}" for name in names]
    condition = "".join(f" if {each}" for each in draw.sample(conditions, draw.randint(0, len(names))))
    if len(names) == 2 and draw.random() < 0.3:
        text = f"{draw.choice(['sum', 'mean'])}(sum({text} {loops[1]}{condition}) {loops[0]}) / N"
    elif names:
        text = f"{draw.choice(['sum', 'mean'])}({text} {' '.join(loops)}{condition})"
    return f"{draw.choice(['K', '-J / sqrt(N)', 'abs(omega) * K', 'log(a) * cos(alpha)'])} * {text}"
