# Shared by the scripts in this folder, which need Debian 12 on x86-64.
# What they install is kept in $BLOOMRISK_PLATFORMS, so that a second run starts at once.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
checkout=$PWD
kept=${BLOOMRISK_PLATFORMS:-${XDG_CACHE_HOME:-$HOME/.cache}/bloomrisk-platforms}
mkdir -p "$kept"
export MPLBACKEND=Agg PYTHONPYCACHEPREFIX=$kept/bytecode

# The tests that meet the processor or the file system. A script's own arguments replace them.
short_tests=(
    tests/solvers/test_machine.py tests/solvers/test_steppers.py
    tests/solvers/test_large_models.py tests/solvers/test_disk_cache.py
    tests/files/test_text.py tests/files/test_table.py
    tests/results/store
)

install_debian() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
}

uv() {
    if [ ! -x "$kept/uv/bin/uv" ]; then
        python3 -m venv "$kept/uv" && "$kept/uv/bin/pip" install --quiet uv
    fi
    UV_SYSTEM_CERTS=1 UV_CACHE_DIR=$kept/uv/cache "$kept/uv/bin/uv" "$@"
}

# install_python FOLDER CONDA_PLATFORM
install_python() {
    [ -d "$1/conda-meta" ] || micromamba create --quiet --yes --prefix "$1" --platform "$2" \
        --override-channels --channel conda-forge python=3.11
}

# install_wheels FOLDER UV_PLATFORM: the wheels that pip gives a user there
install_wheels() {
    uv pip install --quiet --target "$1" --python-platform "$2" --python-version 3.11 --only-binary :all: \
        --requirements pyproject.toml hypothesis pytest
}
