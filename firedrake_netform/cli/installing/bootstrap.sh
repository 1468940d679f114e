#!/bin/sh
# Run bootstrap.py for the Makefile, also on a machine whose Python is too old or missing.
set -eu
python=${PYTHON:-python3}

if ! $python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null; then
    manager=$(command -v micromamba || command -v mamba || command -v conda ||
        echo "${MAMBA_EXE:-${CONDA_EXE:-}}")
    way=${NETFORM_SETUP:-${NETFORM_SYSTEM:+apt}}
    if [ -n "${PYTHON:-}" ] || [ "$way" = apt ] || [ -z "$manager" ] || [ "$(uname)" != Linux ]
    then
        echo "Error: $python is missing, or older than 3.11. Name another, as in" \
            '`make install PYTHON=python3.12`. Or name none, and put micromamba, mamba or conda' \
            'on the PATH, which needs no root.' >&2
        exit 2
    fi
    echo "Fetching a Python from conda-forge to run the set-up: about 15 s"
    # Beside the clone, since a cluster's /tmp may refuse to run programs.
    scratch=$PWD/build/bootstrap
    rm -rf "$scratch" && mkdir -p "$scratch"
    trap 'rm -rf "$scratch"' EXIT
    case $manager in */conda) only=--no-default-packages ;; *) only= ;; esac
    CONDA_REGISTER_ENVS=false CONDA_PKGS_DIRS=$scratch/packages \
        "$manager" create --yes --quiet $only \
        --override-channels --channel conda-forge --prefix "$scratch/python" python=3.12 > /dev/null
    "$scratch/python/bin/python" -m firedrake_netform.cli.installing.bootstrap "$1"
else
    $python -m firedrake_netform.cli.installing.bootstrap "$1"
fi
