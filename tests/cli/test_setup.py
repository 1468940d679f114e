import pytest
from conftest import run_python

from firedrake_netform.cli import installer
from firedrake_netform.errors import SetupError

WITHOUT_FIREDRAKE = "import sys; sys.modules['firedrake'] = None; "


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
