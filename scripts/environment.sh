#!/bin/sh
# Usage: environment.sh FOLDER PIP_ARGUMENT...
# Make a virtual environment with Python >= 3.12 if there is none, and install into it.
set -eu
folder=$1
shift

suits() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then
        suits "$PYTHON" && echo "$PYTHON"
        return
    fi
    for candidate in python3.12 python3.13 python3.14 python3 python \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3 \
        "$(uv python find '>=3.12' 2>/dev/null || true)"; do
        if suits "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

if ! suits "$folder/bin/python" || ! "$folder/bin/python" -m pip --version >/dev/null 2>&1; then
    if ! python=$(find_python); then
        echo "Found no Python 3.12 or newer (tried ${PYTHON:-PATH, pyenv and uv})." >&2
        echo "Install one, or name it: make demo PYTHON=/path/to/python3.12" >&2
        exit 1
    fi
    if ! "$python" -m venv "$folder"; then
        echo "$python cannot make a virtual environment. On Debian, install python3-venv." >&2
        exit 1
    fi
fi
echo "Installing into $folder; the first time takes a minute or two."
"$folder/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
