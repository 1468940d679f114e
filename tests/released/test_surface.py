"""Every name, flag, target and column of a release is still there."""

import importlib
import json
import pkgutil
import subprocess
from pathlib import Path

import pytest
from conftest import ROOT

import firedrake_netform as nf
from firedrake_netform.cli import main

from . import record


@pytest.fixture(
    params=sorted(Path(__file__).parent.glob("*/surface.json")), ids=lambda path: path.parent.name
)
def released(request):
    return json.loads(request.param.read_text())


def test_the_exported_names_and_the_problems_defaults(released):
    assert set(released["exported"]) <= set(nf.__all__)
    for name, parameters in released["problems"].items():
        assert parameters.items() <= getattr(nf, name)().parameters.items()


def test_the_commands_and_their_flags(released):
    for name, flags in released["commands"].items():
        present = {flag for parameter in main.commands[name].params for flag in parameter.opts}
        assert set(flags) <= present, name


def test_the_make_targets(released):
    for target in released["make"]:
        outcome = subprocess.run(["make", "--dry-run", target], cwd=ROOT, capture_output=True)
        assert outcome.returncode == 0 and outcome.stdout, target


@pytest.fixture(scope="module")
def present():
    return record.outputs()


def test_the_columns_and_summary_keys_in_their_order(released, present):
    for table, columns in released["outputs"].items():
        assert [column for column in present[table] if column in columns] == columns, table


def assert_kept(owner, members):
    for name, arguments in members.items():
        member = getattr(owner, name)
        if arguments:
            kept = [each for each in record.arguments(member) if each in arguments]
            assert kept == arguments, f"{owner.__name__}.{name}"


@pytest.mark.pictures  # which leaves the function that draws them in place
def test_each_function_class_and_method_is_where_it_was(released):
    for path, members in released["modules"].items():
        assert_kept(importlib.import_module(path), members)
    for name, members in released.get("members", {}).items():
        assert_kept(getattr(nf, name), members)


def test_every_module_below_the_package_is_marked_as_private():
    names = {module.name for module in pkgutil.iter_modules(nf.__path__)} - {
        "__main__",
        "laws",
        "rules",
    }
    for name in names | {"problems"}:
        assert importlib.import_module(f"firedrake_netform.{name}").__doc__.startswith("Private")
