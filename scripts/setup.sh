# Sourced by the other scripts. It puts .venv on the PATH, and builds it first if need be.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

# uv installs no bytecode. Unless Python may save its own, every import compiles the source again.
unset PYTHONDONTWRITEBYTECODE

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

make_venv() {
    local python
    for python in python3.12 python3.13 python3 python python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python; do
        is_recent "$python" && "$python" -m venv "$venv" && return
    done
    echo "bayests needs Python 3.12 or later, with its venv module, and none was found." >&2
    exit 1
}

# Installs the package, with the extra that is named, unless its requirements are as they were.
set_up() {
    local extra=${1:-} wanted
    local stamp=$venv/installed${extra:+-$extra}
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    if [ ! -x "$venv/bin/pip" ]; then
        make_venv
    elif ! is_recent "$venv/bin/python"; then
        echo "$venv has no working Python 3.12 or later. Delete it, and run this again." >&2
        exit 1
    fi
    export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
    [ -f "$stamp" ] && [ "$(cat "$stamp")" = "$wanted" ] && return

    echo "Installing bayests and its dependencies in $venv" >&2
    (
        cd "$root"
        install=(install --quiet --constraint constraints.txt --editable ".${extra:+[$extra]}")
        # uv is faster. pip is the fallback, since only it reads a mirror's address from pip.conf.
        { python -m pip install --quiet uv && python -m uv pip "${install[@]}"; } ||
            python -m pip "${install[@]}"
    )
    echo "$wanted" >"$stamp"
}
