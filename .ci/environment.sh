# Sourced with $root set. `prepare EXTRA` leaves in $python the interpreter of $root/.venv, with the
# project and that extra (or none, for "") installed. It prints to stderr only.

find_python() {
    for candidate in ${PYTHON:-python3 python python3.14 python3.13 python3.12 python3.11}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "jitdag needs Python 3.11 or later; set PYTHON to its path" >&2
    return 1
}

prepare() {
    venv=$root/.venv
    python=$venv/bin/python
    # The stamp is written last, so an install that was cut short, moved or outdated is done again.
    stamp=$venv/installed-${1:-core}
    wanted="$root $(cksum <"$root/pyproject.toml")"
    if [ -x "$python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
        return
    fi
    if ! "$python" -m pip --version >/dev/null 2>&1; then
        base=$(find_python)
        "$base" -m venv --clear "$venv" >&2
    fi
    echo "Installing jitdag${1:+[$1]} into $venv" >&2
    "$python" -m pip install --quiet --disable-pip-version-check --editable "$root${1:+[$1]}" >&2
    printf '%s\n' "$wanted" | tee "$venv/installed-core" >"$stamp"
}
