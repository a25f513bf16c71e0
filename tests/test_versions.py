"""The package on other Pythons, and how it names its own version. `make test-versions` runs the real ones."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import hpcring
from tests.support import cli

ROOT = Path(__file__).parents[1]
THRESHOLDS = {"mode": "threshold", "grid": {"N": 5}}


def hidden_names(kind):
    """The names in a class's annotations that the class itself gives another meaning."""
    bound, annotations = set(), []
    for item in kind.body:
        if isinstance(item, ast.FunctionDef):
            bound.add(item.name)
            arguments = (each for each in ast.walk(item.args) if isinstance(each, ast.arg))
            annotations += [item.returns, *(each.annotation for each in arguments)]
        elif isinstance(item, ast.AnnAssign):
            bound |= {item.target.id} if item.value else set()
            annotations.append(item.annotation)
        elif isinstance(item, ast.Assign):
            names = (each for target in item.targets for each in ast.walk(target))
            bound |= {each.id for each in names if isinstance(each, ast.Name)}
    used = (each for annotation in filter(None, annotations) for each in ast.walk(annotation))
    return bound & {each.id for each in used if isinstance(each, ast.Name)}


def test_no_annotation_changes_its_meaning_when_it_is_evaluated_late():
    """Python 3.14 evaluates annotations on first use, when the whole class exists."""
    classes = [
        node
        for path in Path(hpcring.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    ]
    assert len(classes) > 50
    assert {kind.name: hidden_names(kind) for kind in classes if hidden_names(kind)} == {}


@pytest.mark.usefixtures("compiled")
def test_doctor_fails_where_no_sweep_can_run(tmp_path):
    script = """
import sys
from hpcring.cli import main
from hpcring.config.schema import Config
Config.model_validate = lambda *_, **__: 1 / 0
sys.modules["mpi4py"] = None
main()
"""
    line = [sys.executable, "-c", script, "doctor", "--in", tmp_path]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "sweep:            FAILED: ZeroDivisionError" in done.stdout
    assert not list(tmp_path.iterdir())


def test_this_release_has_a_version_of_its_own_and_a_file_names_it(tmp_path):
    older = {hpcring.load(ROOT / f"tests/storage/formats/{n}/thresholds.h5") for n in (1, 2)}
    assert hpcring.__version__ not in {each.legs[0]["versions"]["hpcring"] for each in older}
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hpcring.__version__
    hpcring.run(THRESHOLDS, tmp_path / "out.h5")
    assert f"made by hpcring {hpcring.__version__}, " in cli("status", tmp_path / "out.h5").stdout


def test_a_file_names_the_commit_of_a_clone_and_says_if_the_code_was_changed(tmp_path):
    clone = tmp_path / "clone"
    shutil.copytree(Path(hpcring.__file__).parent, clone / "hpcring", ignore=shutil.ignore_patterns("*.pyc"))

    def git(*arguments):
        line = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *arguments]
        return subprocess.check_output(line, cwd=clone, text=True, timeout=60).strip()

    def versions(name):
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "HPCRING_CACHE_DIR": str(tmp_path)}
        script = f"import hpcring; hpcring.run({THRESHOLDS}, '../{name}.h5')"
        subprocess.run([sys.executable, "-c", script], cwd=clone, env=environment, timeout=120, check=True)
        return hpcring.load(tmp_path / f"{name}.h5").legs[0]["versions"]

    plain = versions("plain")
    git("init")
    git("add", ".")
    git("-c", "commit.gpgsign=false", "commit", "-m", "Everything")
    committed = versions("committed")
    (clone / "hpcring/text.py").write_text((clone / "hpcring/text.py").read_text() + "# changed\n")
    changed = versions("changed")
    commit = git("rev-parse", "HEAD")
    assert [each.get("commit") for each in (plain, committed, changed)] == [
        None,
        commit,
        f"{commit}-modified",
    ]
    assert plain["source"] == committed["source"] != changed["source"]


def test_the_workflow_calls_the_readmes_test_command():
    (job,) = yaml.safe_load((ROOT / ".github/workflows/test.yml").read_text())["jobs"].values()
    assert f"\n{job['steps'][-1]['run']} " in (ROOT / "README.md").read_text()
