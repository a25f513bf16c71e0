"""Installed outside the checkout, the package brings all that it needs."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import hpcring

ROOT = Path(__file__).parents[1]


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of the files that a build reads, free of the leftovers of earlier builds."""
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "hpcring", folder / "hpcring", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def wheel(source):
    call(sys.executable, "-m", "build", "--no-isolation", cwd=source)  # the wheel is built from the sdist
    return next(source.glob("dist/*.whl"))


def git_url(source):
    call("git", "init", cwd=source)
    call("git", "add", ".", cwd=source)
    settings = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    call("git", *settings, "commit", "-m", "Everything", cwd=source)
    return f"git+{source.as_uri()}"


def install(origin, source, home):
    """Install into a new environment, remove the source, and return the program."""
    venv.create(home / "env", symlinks=True)
    python, program = home / "env/bin/python", home / "env/bin/hpcring"
    site = Path(
        call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=home).strip()
    )
    # Borrow the dependencies. The .pth files among them, which lead to the checkout, are not read this way.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile")
    call(python, "-m", "pip", "install", *options, origin(source), cwd=home)
    expected = {path.relative_to(source) for path in (source / "hpcring").rglob("*") if path.is_file()}
    assert {
        name for name in expected if "__pycache__" not in name.parts and not (site / name).exists()
    } == set()
    shutil.rmtree(source)
    assert Path(call(python, "-c", "import hpcring; print(hpcring.__file__)", cwd=home)).is_relative_to(site)
    return program


def test_from_a_wheel_a_new_user_runs_the_starter_config(source, tmp_path, monkeypatch):
    monkeypatch.setenv("HPCRING_CACHE_DIR", str(tmp_path / "cache"))
    program = install(wheel, source, tmp_path)
    call(program, "init", "my.yaml", cwd=tmp_path)
    call(program, "run", "my.yaml", "-o", "my.h5", cwd=tmp_path)
    results = hpcring.load(tmp_path / "my.h5")
    assert results.complete
    assert 0 < results["locked"].mean() < 1


def test_from_a_git_url_a_sweep_gives_the_checkouts_results(source, tmp_path, monkeypatch):
    config = tmp_path / "my.yaml"
    config.write_text("mode: threshold\ngrid: {N: [16, 32], seeds: 4}\n")
    hpcring.run(config, tmp_path / "checkout.h5")
    monkeypatch.setenv("HPCRING_CACHE_DIR", str(tmp_path / "cache"))
    call(install(git_url, source, tmp_path), "run", config, "-o", "my.h5", cwd=tmp_path)
    installed, checkout = (
        hpcring.load(tmp_path / name)["critical_delta"] for name in ("my.h5", "checkout.h5")
    )
    assert len(installed) == 8
    assert len(hpcring.load(tmp_path / "my.h5").legs[0]["versions"]["commit"]) == 40
    assert installed.tobytes() == checkout.tobytes()
