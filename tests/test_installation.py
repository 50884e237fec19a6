import os
import subprocess
import sys
import zipfile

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
        assert {f"sparring/networks/_agents/shipped/{game}.safetensors" for game in GAMES} <= set(
            wheel.namelist()
        )
        assert "sparring/networks/_agents/shipped/sparse/othello.safetensors" in wheel.namelist()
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
