#!/bin/sh
# Install a built wheel, then the committed tree by a git+file URL, and run the demo from each
# outside the checkout. Usage: check_install.sh PYTHON
set -eu
root=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$1" -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir "$work" .
for source in "$work"/*.whl "git+file://$root"; do
    if [ -d "$work/env" ]; then
        "$work/env/bin/python" -m pip uninstall --quiet --yes pymc-degradation
    fi
    PYTHON=$1 sh scripts/environment.sh "$work/env" "$source"
    (cd "$work" && env/bin/python -m pymc_degradation.demo life.png && test -s life.png && rm life.png)
done
