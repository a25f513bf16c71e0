"""Installed outside the checkout, the package brings all that it needs."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import yaml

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


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_a_new_user_runs_a_sweep(source, tmp_path, origin):
    home = tmp_path / "home"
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

    call(program, "init", "my.yaml", cwd=home)
    starter = yaml.safe_load((home / "my.yaml").read_text(encoding="utf-8"))
    starter["grid"] |= {"N": 64, "seeds": 4}
    (home / "my.yaml").write_text(yaml.safe_dump(starter))
    call(program, "run", "my.yaml", "-o", "my.h5", cwd=home)
    results = hpcring.load(home / "my.h5")
    assert results.complete
    assert results["locked"].any()
    assert results["slips"].any()
