"""The way through conda-forge, with a stand-in for the package manager that records its calls."""

import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT

from firedrake_netform.cli.installing import conda, environment, installer, system
from firedrake_netform.cli.installing.stages import Stage
from firedrake_netform.errors import SetupError

needs_conda = pytest.mark.skipif(not conda.is_ours(sys.base_prefix), reason="set up another way")
MANAGER = """\
    #!/bin/sh
    echo "$*" >> {folder}/calls
    echo "$HOME $CONDA_PKGS_DIRS" > {folder}/folders
    while [ "$1" != --prefix ]; do shift; done
    /bin/mkdir -p "$2/conda-meta"
    [ ! -e {folder}/fail ] || {{ echo > "$2/half"; echo No network; exit 1; }}
"""


@pytest.fixture
def machine(tmp_path, monkeypatch, write):
    """It has micromamba and no apt, and its user has settings."""
    (tmp_path / "home").mkdir()
    write("home/.condarc", "channels: [defaults]\n")
    write("micromamba", MANAGER.format(folder=tmp_path)).chmod(0o755)
    for name in ("MAMBA_EXE", "CONDA_EXE", installer.CHOICE, system.CHOICE):
        monkeypatch.delenv(name, raising=False)
    for name, folder in (("PATH", ""), ("HOME", "home"), ("XDG_CACHE_HOME", "cache")):
        monkeypatch.setenv(name, str(tmp_path / folder))
    return tmp_path


def create():
    build, said = conda.CondaBuild(python="3.12"), []
    build.run([build.creation()], said.append)
    return build, said


def test_it_takes_conda_forge_alone_and_sees_the_users_home_folder(machine):
    build, _ = create()
    call = (machine / "calls").read_text()
    assert f"--override-channels --channel conda-forge --prefix {build.prefix} python=3.12" in call
    assert call.count("--channel") == 1 and build.prefix.is_relative_to(machine / "cache")
    home, downloads = map(Path, (machine / "folders").read_text().split())
    assert home == machine / "home"  # settings may name files by ${HOME}
    assert downloads.is_relative_to(machine / "cache")
    assert [path.name for path in (machine / "home").iterdir()] == [".condarc"]


def test_a_half_made_environment_is_made_again_and_a_whole_one_is_not(machine):
    (machine / "fail").touch()
    with pytest.raises(SetupError, match="No network"):
        create()
    (machine / "fail").unlink()
    build, _ = create()
    assert not (build.prefix / "half").exists() and create()[1][0].endswith("already there")
    assert len((machine / "calls").read_text().splitlines()) == 2


@pytest.mark.parametrize(
    ("folders", "choice", "outcome"),
    [
        (["conda-meta"], "", "into .*env"),
        (["conda-meta", conda.STAMP], "", "^Build tools"),
        (["conda-meta"], "apt", "apt-get install|Nothing was installed"),
        (["conda-meta"], "conad", "Did you mean 'conda'"),
        (["conda-meta", "condabin"], "conda", "base environment, which is left alone"),
        ([], "conda", "is not a conda environment"),
        ([], "", "install this package in a conda environment of its own"),
    ],
)
def test_the_way_goes_by_the_environment_and_the_setting(
    machine, monkeypatch, folders, choice, outcome
):
    for name in folders:
        (machine / "env" / name).mkdir(parents=True)
    for name in ("prefix", "base_prefix"):
        monkeypatch.setattr(sys, name, str(machine / "env"))
    monkeypatch.setenv(installer.CHOICE, choice)
    try:
        said = installer.chosen_build().stages()[0].title
    except SetupError as error:
        said = str(error)
    assert re.search(outcome, said)


def test_an_interrupted_set_up_goes_on_even_if_firedrake_imports(machine, monkeypatch):
    def install(build):
        attempts.append(build)
        monkeypatch.setattr(environment, "firedrake_imports", lambda: True)
        if len(attempts) == 1:
            raise KeyboardInterrupt

    attempts, build = [], conda.CondaBuild(machine)
    monkeypatch.setattr(sys, "prefix", str(machine))
    monkeypatch.setattr(environment, "require_installable", lambda: None)
    monkeypatch.setattr(environment, "firedrake_imports", lambda: False)
    monkeypatch.setattr(installer, "chosen_build", lambda: build)
    monkeypatch.setattr(build, "stages", lambda: [Stage("", "", lambda: install(build))])
    with pytest.raises(KeyboardInterrupt):
        installer.setup()
    installer.setup()
    installer.setup()
    assert len(attempts) == 2


def test_environments_share_wheels_if_they_have_the_same_libraries(machine):
    def wheels(name, *packages):
        (records := machine / name / "conda-meta").mkdir(parents=True)
        for package in packages:
            (records / f"{package}.json").touch()
        return conda.CondaBuild(machine / name).wheels

    first = wheels("a", "petsc-3.26.0-real_0", "hdf5-2.2.0-mpi_1")
    assert first == wheels("b", "petsc-3.26.0-real_0", "hdf5-2.2.0-mpi_0", "scipy-1.16-py_0")
    assert first != wheels("c", "petsc-3.26.0-real_0", "hdf5-2.3.0-mpi_0")


@needs_conda
def test_a_wheel_does_not_look_for_libraries_where_it_was_built(tmp_path, write):
    build = conda.CondaBuild(Path(sys.base_prefix))
    build.cache, build.log = tmp_path, tmp_path / "log"
    (tmp_path / "a/a-1.dist-info").mkdir(parents=True)
    write("a/a-1.dist-info/WHEEL", f"Tag: py3-none-linux_{os.uname().machine}\n")
    source = write("a.c", "#include <mpi.h>\nint f(void) { return MPI_Finalize(); }")
    build.call("mpicc", "-shared", "-fPIC", "-Wl,-rpath,$ORIGIN/b", source, "-o", "a/a.so")
    build.call(sys.executable, "-m", "wheel", "pack", "a")

    def search_path():
        library = zipfile.ZipFile(wheel).extract("a.so", tmp_path)
        return subprocess.check_output([build.prefix / "bin/patchelf", "--print-rpath", library])

    (wheel,) = tmp_path.glob("*.whl")
    assert sys.base_prefix.encode() in search_path()
    build.finish_wheel(wheel)
    assert search_path() == b"$ORIGIN/b\n"


@pytest.mark.parametrize("has_python", [True, False])
def test_where_no_way_is_open_a_few_lines_say_what_to_install(tmp_path, has_python):
    (tmp_path / "firedrake_netform").symlink_to(ROOT / "firedrake_netform")
    if has_python:
        venv.create(tmp_path, symlinks=True)
    command = [shutil.which("sh"), ROOT / "firedrake_netform/cli/installing/bootstrap.sh", ".venv"]
    outcome = subprocess.run(
        command, cwd=tmp_path, env={"PATH": str(tmp_path / "bin")}, capture_output=True, text=True
    )
    assert outcome.returncode == 2 and not (tmp_path / ".venv").exists()
    assert "micromamba, mamba or conda on the PATH" in outcome.stderr
    assert len(outcome.stderr.splitlines()) < 10


@needs_conda
def test_this_python_finds_a_compiler_that_pyop2_knows_without_being_activated():
    code = "import os; os.execvp('mpicc', ['mpicc', '--version'])"
    bare = {"PATH": os.defpath, "HOME": os.environ["HOME"]}
    assert subprocess.check_output([sys.executable, "-c", code], env=bare).startswith(b"gcc")
