import ast
import os
import re
import runpy
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from helpers import GAMES, ROOT

import sparring


def test_the_wheel_holds_the_package_and_runs_where_no_cache_can_be_written(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"sparring/py.typed", "sparring/settings/presets/paper-gesc.toml"} <= set(wheel.namelist())
        agents = {Path(name).stem for name in wheel.namelist() if name.endswith(".safetensors")}
        assert agents == {*GAMES, "gomoku,size=15"}
        assert "sparring/training/_recipe/sparse.toml" in wheel.namelist()
        wheel.extractall(site)
    # A file in the place of each cache folder stops root too, which permissions would not.
    for package in site.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
    }
    program = (
        "import sparring; print(sparring.__file__, sparring.load_game('connect4').position('1212121').winner)"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", program], env=environment, cwd=tmp_path, text=True
    )
    assert output == f"{site / 'sparring' / '__init__.py'} 0\n"


def test_every_public_name_exists():
    assert all(getattr(sparring, name) for name in sparring.__all__)


def test_all_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        name for extra, names in project["optional-dependencies"].items() if extra != "dev" for name in names
    ]
    declared = {
        re.match(r"[\w-]+", name)[0].replace("-", "_") for name in (*project["dependencies"], *extras)
    }
    imported = set()
    for file in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert imported - declared - sys.stdlib_module_names == {"sparring", "pyspiel"}  # open-spiel's module


@pytest.mark.parametrize(
    ("version", "system", "machine", "cause"),
    [
        ((3, 10), "Linux", "x86_64", "3.11 to 3.14, and this is 3.10"),
        ((3, 15), "Windows", "AMD64", "this is 3.15"),
        ((3, 12), "Darwin", "x86_64", "Intel Mac"),
        ((3, 12), "Linux", "armv7l", "64-bit"),
    ],
)
def test_an_unsupported_python_is_named(version, system, machine, cause):
    refusal = runpy.run_path(str(ROOT / "install.py"))["refusal"]
    assert cause in refusal(version, system, machine) and refusal((3, 14), "Darwin", "arm64") is None


def test_a_system_without_wheels_is_named():
    refusal = runpy.run_path(str(ROOT / "install.py"))["refusal"]
    assert "macOS 14" in refusal((3, 12), "Darwin", "arm64", "13.6") and not refusal(
        (3, 12), "Darwin", "arm64", "15.1"
    )
    assert "Windows on ARM" in refusal((3, 12), "Windows", "ARM64")


def test_an_environment_that_was_left_half_made_is_made_again(tmp_path):
    """The installing itself fails, since this folder holds no project."""
    script = tmp_path / "install.py"
    script.write_bytes((ROOT / "install.py").read_bytes())
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / ".venv"], check=True)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.endswith("run the same command again\n")
    assert list((tmp_path / ".venv").rglob("pip*.dist-info"))
