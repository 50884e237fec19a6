"""Install Sparring into .venv. If that fails or is interrupted, run this again.

With --dev it also installs the extras and all that the tests need.
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
OLDEST, NEWEST = (3, 11), (3, 14)  # as requires-python in pyproject.toml


def refusal(version, system, machine, macos=""):
    """Why the libraries that Sparring needs do not exist for this Python; None if they do."""
    if not OLDEST <= tuple(version[:2]) <= NEWEST:
        return "Sparring needs Python {}.{} to {}.{}, and this is {}.{}".format(
            *OLDEST, *NEWEST, *version[:2]
        )
    if system == "Darwin" and machine != "arm64":
        return "PyTorch has no build for an Intel Mac, nor for an Intel Python on Apple silicon"
    if system == "Darwin" and macos and int(macos.split(".")[0]) < 14:
        return "PyTorch needs macOS 14 or later, and this is " + macos
    if system == "Windows" and machine.lower() == "arm64":
        return "PyPI has no PyTorch for Windows on ARM"
    if machine.lower() not in ("x86_64", "amd64", "arm64", "aarch64") or sys.maxsize < 2**32:
        return "Sparring needs a 64-bit Python, on an x86 or ARM processor"
    return None


def own_refusal():
    return refusal(sys.version_info, platform.system(), platform.machine(), platform.mac_ver()[0])


def works(python):
    """Whether an environment's Python has pip, and is one that Sparring supports."""
    check = "import pip._internal.cli.main, install, sys; sys.exit(install.own_refusal())"
    try:
        return subprocess.run([python, "-B", "-c", check], cwd=ROOT, capture_output=True).returncode == 0
    except OSError:
        return False


def install(extras):
    python = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not works(python):
        cause = own_refusal()
        if cause:
            sys.exit("error: " + cause)
        subprocess.run([sys.executable, "-m", "venv", "--clear", VENV], check=True)
    print("Installing into .venv; this takes a few minutes, once.", flush=True)
    pip = [python, "-m", "pip", "install", "--quiet", "--constraint", "constraints.txt"]
    if not sys.dont_write_bytecode:  # then each module is compiled at its first import, and most never are
        pip.append("--no-compile")
    subprocess.run([*pip, "--editable", "." + extras], cwd=ROOT, check=True)
    print("Done. The command is", python.with_name("sparring").relative_to(ROOT))


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--dev"]):
        sys.exit(__doc__)
    try:
        install("[openspiel,ray,tensorboard,web,dev]" if sys.argv[1:] else "")
    except (subprocess.CalledProcessError, KeyboardInterrupt):
        sys.exit(
            "error: the installation did not finish; mend the cause above, and run the same command again"
        )
