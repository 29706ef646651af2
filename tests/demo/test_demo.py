"""`prli demo`, installed outside the checkout. The dependencies are this environment's."""

import os
import pty
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.tools import require_tool

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(source, folder):
    venv.create(folder, symlinks=True)
    python = folder / "bin" / "python"
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    # A plain path does not bring this environment's own .pth files, so not the checkout.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    quickly = ["--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed"]
    run(python, "-m", "pip", "install", "--no-compile", *quickly, source)
    where = run(python, "-c", "import plant_sims as p; print(p.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(folder)
    return folder / "bin" / "prli"


def from_a_wheel_in_a_pipe(source, folder):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
    (wheel,) = folder.glob("*.whl")
    return run(install(wheel, folder / "env"), "demo", cwd=folder, timeout=120)


def from_git_on_a_terminal(source, folder):
    command = [install(f"git+{source.as_uri()}", folder), "demo"]
    screen, terminal = pty.openpty()
    options = {"cwd": folder, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, **options) as demo:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while data := os.read(screen, 65536):
                shown += data
        os.close(screen)
    assert demo.returncode == 0, shown
    return shown.decode()


def test_the_installed_demo_shows_progress_and_finds_the_optimum(tmp_path, monkeypatch):
    for name in ("PYTHONPATH", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    git, source = require_tool("git"), tmp_path / "source"
    for package in ("prli_controller", "plant_sims"):
        shutil.copytree(ROOT / package, source / package)
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "all"]):
        run(git, *identity, *step, cwd=source)

    with ThreadPoolExecutor() as pool:  # both mostly wait
        piped = pool.submit(from_a_wheel_in_a_pipe, source, tmp_path / "wheel")
        drawn = pool.submit(from_git_on_a_terminal, source, tmp_path / "git")
    assert "\x1b" not in piped.result()
    assert "█" in drawn.result()
    for output in (piped.result(), re.sub(r"\x1b\[[\d;?]*\w", "", drawn.result())):
        assert len(re.findall(r"after \d+ jumps", output)) >= 5
        start, end, best = map(float, output.rpartition("profit ($/s)")[2].split()[:3])
        assert end - start > 0.8 * (best - start) > 0
        highest, limit = map(float, output.rpartition("highest waste")[2].split())
        assert highest == pytest.approx(limit, rel=0.15), "with no limit it would be 0.11"
