import os
import subprocess
import sys
import venv

import pytest
from conftest import ENVIRONMENT, ROOT, run_python

from firedrake_netform.cli.installing import environment, installer, system
from firedrake_netform.errors import SetupError

WITHOUT_FIREDRAKE = "import sys; sys.modules['firedrake'] = None; "


@pytest.mark.slow
def test_nothing_is_built_where_firedrake_imports(tmp_path):
    outcome = run_python("-m", "firedrake_netform", "setup", XDG_CACHE_HOME=str(tmp_path))
    assert outcome.returncode == 0 and "nothing to build" in outcome.stdout
    assert not (tmp_path / "firedrake-netform").exists()


def test_help_imports_nothing_heavy():
    outcome = run_python("-X", "importtime", "-m", "firedrake_netform", "--help")
    imported = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "convergence" in outcome.stdout and "click" in imported
    assert not imported & {"firedrake", "numpy", "pandas", "matplotlib"}


def test_without_firedrake_the_package_points_to_setup():
    library = run_python("-c", WITHOUT_FIREDRAKE + "import firedrake_netform as nf; nf.solve")
    assert "Run `netform setup`" in library.stderr
    code = "from firedrake_netform.cli.commands import main; main(['run', 'TC1'])"
    command = run_python("-c", WITHOUT_FIREDRAKE + code)
    assert command.returncode == 2 and "Traceback" not in command.stderr
    assert "Run `netform setup`" in command.stderr


def test_without_apt_it_names_the_packages(tmp_path, monkeypatch):
    monkeypatch.setenv(system.CHOICE, "debian-12")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SetupError, match=r"apt-get install build-essential .*libmumps-dev"):
        installer.Build(tmp_path).install_system_packages()


def test_a_failure_shows_the_end_of_the_log(tmp_path):
    with pytest.raises(SetupError) as failure:
        installer.Build(tmp_path).call("sh", "-c", "seq 1000 1100; exit 1")
    assert "\n1100\n" in str(failure.value) and "\n1001\n" not in str(failure.value)
    assert "\n1001\n" in (tmp_path / "setup.log").read_text()


def test_finished_stages_are_not_run_again(tmp_path):
    build = installer.Build(tmp_path)

    def cached():
        return [stage.title for stage in build.stages()[1:] if stage.cached()]

    assert cached() == []
    build.petsc_stamp.touch()
    build.wheels.mkdir()
    (build.wheels / "h5py-3-any.whl").touch()
    assert cached() == ["PETSc"]


@pytest.mark.parametrize(
    ("release", "name"),
    [
        ({"ID": "debian", "VERSION_ID": "12"}, "debian-12"),
        ({"ID": "debian", "VERSION_CODENAME": "trixie"}, "debian-13"),
        ({"ID": "ubuntu", "VERSION_ID": "24.04"}, "ubuntu-24.04"),
        ({"ID": "linuxmint", "VERSION_ID": "22", "UBUNTU_CODENAME": "noble"}, "ubuntu-24.04"),
    ],
)
def test_the_packages_go_by_the_distribution(release, name, monkeypatch):
    monkeypatch.delenv(system.CHOICE, raising=False)
    assert system.this_system(release).name == name


def test_elsewhere_it_says_what_to_do(monkeypatch):
    monkeypatch.delenv(system.CHOICE, raising=False)
    with pytest.raises(
        SetupError, match=r"this is Fedora 43. Nothing was installed.\n.*beside it.$"
    ):
        system.this_system({"ID": "fedora", "PRETTY_NAME": "Fedora 43"})
    with pytest.raises(SetupError, match=r"export NETFORM_SYSTEM=ubuntu-24\.04"):
        system.this_system({"ID": "ubuntu", "VERSION_ID": "26.04"})


@pytest.fixture
def bare(tmp_path):
    """Run code in an environment that has nothing, not even pip, beside a `firedrake` folder."""
    venv.create(tmp_path / "env", symlinks=True)
    (tmp_path / "firedrake").mkdir()

    def run(code, **variables):
        imports = "from firedrake_netform.cli import environment, installer; "
        variables = {"PYTHONPATH": str(ROOT), system.CHOICE: "debian-12"} | variables
        outcome = subprocess.run(
            [tmp_path / "env/bin/python", "-c", imports + code],
            cwd=tmp_path,
            env=ENVIRONMENT | variables,
            capture_output=True,
            text=True,
        )
        return outcome.stdout + outcome.stderr

    return run


def test_a_folder_called_firedrake_is_not_firedrake(bare, tmp_path):
    code = "print(environment.firedrake_imports())"
    assert bare(code) == bare(code, PYTHONPATH=f"{ROOT}:{tmp_path}") == "False\n"
    assert "Run `netform setup`" in bare("import firedrake_netform as nf; nf.solve")
    (tmp_path / "firedrake/__init__.py").touch()
    assert bare(code) == "False\n"
    hidden = run_python("-m", "firedrake_netform", "list", cwd=tmp_path)
    assert hidden.returncode == 2 and "hides the installed Firedrake" in hidden.stderr


@pytest.mark.slow
def test_an_environment_without_pip_gets_it(bare):
    code = "environment.subprocess.run(environment.pip_installer()); print(environment.has_pip())"
    assert bare("print(environment.has_pip())") == "False\n" and bare(code).endswith("True\n")


@pytest.mark.parametrize(("name", "fault"), [("my cache", "a space"), ("a&b", "'&'")])
def test_a_path_that_petsc_cannot_take_is_named_at_once(bare, tmp_path, name, fault):
    output = bare("installer.setup()", XDG_CACHE_HOME=str(tmp_path / name))
    assert f"that path has {fault}" in output and not (tmp_path / name).exists()


def test_a_python_that_refuses_installs_is_found_before_apt_runs(bare, tmp_path):
    (tmp_path / "EXTERNALLY-MANAGED").touch()
    code = (
        "import sys; sys.base_prefix = sys.prefix; "
        "environment.sysconfig.get_path = lambda name: '.'; installer.setup()"
    )
    output = bare(code, XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert "is managed by the system" in output and not (tmp_path / "cache").exists()


def test_an_old_firedrake_gets_one_message(write, tmp_path):
    (tmp_path / "firedrake-2025.4.2.dist-info").mkdir()
    write("firedrake-2025.4.2.dist-info/METADATA", "Name: firedrake\nVersion: 2025.4.2\n")
    for words in (["setup"], ["run", "TC1"]):
        outcome = run_python("-m", "firedrake_netform", *words, PYTHONPATH=str(tmp_path))
        assert outcome.returncode == 2 and outcome.stderr.count("\n") == 1
        assert "version 2025.4.2, and too old" in outcome.stderr


def test_without_vtk_only_folders_are_refused(netform, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "vtkmodules", None)
    monkeypatch.setattr(environment, "firedrake_imports", lambda: True)
    assert "pip install" in netform("setup", status=2)
    assert "lacks VTK" in netform("run", "TC1", "--set", "n=2", status=2)
    assert not list(tmp_path.iterdir())
    netform("sweep", "TC1", "--set", "n=2", "--over", "p=3")


def test_apt_is_told_not_to_ask_even_through_sudo(write, tmp_path, monkeypatch):
    write("sudo", '#!/bin/sh\nshift; exec env -i PATH="$PATH" "$@"').chmod(0o755)
    write("apt-get", '#!/bin/sh\necho "$DEBIAN_FRONTEND $*"').chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    command = system.install_commands(["bison"])[-1]
    assert command[0] == "sudo"
    assert subprocess.check_output(command, text=True).startswith("noninteractive install")


def test_the_cache_tells_numpys_and_systems_apart(tmp_path, monkeypatch):
    folders = set()
    for numpy, name in (("2.1.0", "debian-12"), ("3.0.0", "debian-12"), ("3.0.0", "debian-13")):
        monkeypatch.setattr(environment, "version_of", {"numpy": numpy}.get)
        monkeypatch.setenv(system.CHOICE, name)
        folders.add(installer.Build(installer.cache_folder()).wheels)
    assert len(folders) == 3
