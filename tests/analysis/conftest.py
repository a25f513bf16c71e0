import pytest

import hpcring

TIME = {"transient": 60, "measure": 40}


@pytest.fixture(scope="session")
def sweep(tmp_path_factory):
    """Run a small sweep, once for each config, and give the path of its results."""
    done = {}

    def run(**config):
        key = repr(config)
        if key not in done:
            done[key] = tmp_path_factory.mktemp("sweep") / "out.h5"
            hpcring.run(config if "mode" in config else {"time": TIME} | config, done[key])
        return done[key]

    return run


@pytest.fixture(scope="session")
def transition(sweep):
    return sweep(grid={"N": [8, 16, 32], "delta": {"start": 1.4, "stop": 3.4, "num": 9}, "seeds": 24})


@pytest.fixture(scope="session")
def loop(sweep):
    return sweep(grid={"N": 16, "delta": [1.6, 1.9, 2.2, 2.5, 2.8], "seeds": 12, "continuation": "both"})


@pytest.fixture(scope="session")
def thresholds(sweep):
    return sweep(mode="threshold", grid={"N": [32, 64, 128, 256, 512], "seeds": 400})
