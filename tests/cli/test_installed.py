"""The package as users get it: from a wheel or a git URL, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*arguments):
    """Without the network, if the build backend is already here."""
    try:
        offline = ["--no-build-isolation"] * (int(version("setuptools").partition(".")[0]) >= 77)
    except PackageNotFoundError:
        offline = []
    run(sys.executable, "-m", "pip", *arguments, "--no-deps", "--disable-pip-version-check", *offline)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_the_wheel_from_a_git_url_is_whole_and_runs_the_main_job(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("jaxdsge", "models"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    expected = {
        path.relative_to(source).as_posix()
        if path.is_relative_to(source / "jaxdsge")
        else f"jaxdsge/{path.relative_to(source).as_posix()}"
        for path in source.rglob("*")
        if path.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Package"]):
        run(*git, *arguments)

    pip("wheel", f"git+{source.as_uri()}", "--wheel-dir", tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if name.startswith("jaxdsge/")} == expected
    assert {"jaxdsge/py.typed", "jaxdsge/report/page.html", "jaxdsge/models/ccf/equations.py"} <= expected

    pip("install", wheel, "--target", site)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import jaxdsge.models as m; print(m.__file__)", **outside)
    assert Path(where.strip()).is_relative_to(site)
    run(sys.executable, site / "bin/jaxdsge", "replicate", "ccf", "--only", "lsap", **outside)
    results = json.loads((tmp_path / "out/ccf/results.json").read_text())["results"]
    assert results["lsap.peak_output_growth"]["obtained"] == pytest.approx(0.13, abs=0.03)
