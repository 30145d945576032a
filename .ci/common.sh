# What the scripts in this folder share. Each of them sources it first.
set -euo pipefail
unset PYTHONDONTWRITEBYTECODE # as in the Makefile
project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Other Pythons and the tools of these scripts are kept here between runs.
cache=${OBJDB_CI_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/objdb-ci}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$cache"
cd "$project"

# Show a command's output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || { echo "$output" >&2; return 1; }
}

# Install those of these Debian packages that are missing.
debian_packages() {
    local package missing=()
    for package; do
        dpkg -s "$package" >/dev/null 2>&1 || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive quietly apt-get install -y --no-install-recommends "${missing[@]}"
}

# Put these packages from PyPI on the PATH, in an environment that is named after the first.
pypi_tools() {
    local tools=$cache/$1
    [[ -x $tools/bin/python ]] || "$project/.venv/bin/python" -m venv --without-pip "$tools"
    quietly "$project/.venv/bin/python" -m pip --python "$tools/bin/python" install --no-compile "$@"
    PATH=$tools/bin:$PATH
}

# Go to a copy of the working tree without what was built, so that another build leaves it alone.
enter_copy() {
    mkdir "$work/copy"
    tar -c --exclude='*.so' --exclude=__pycache__ \
        native objdb tests docs examples setup.py pyproject.toml README.md | tar -x -C "$work/copy"
    cd "$work/copy"
}

C_FLAGS=(-std=gnu11 -Wall -Wextra -Werror -D_FILE_OFFSET_BITS=64 -Inative)
LOG_SOURCES=(native/platform/*.c native/log/*.c)

# run_c_tests NAME RUNNER COMPILER...: test the log, and compare the bytes that it wrote with what
# the first such call wrote. Run that one on the usual compiler.
run_c_tests() {
    local name=$1 runner=$2 file
    shift 2
    mkdir "$work/$name"
    "$@" "${C_FLAGS[@]}" "${LOG_SOURCES[@]}" tests/native/log_test.c -pthread \
        -Wl,--wrap=fstatfs,--wrap=fstatfs64,--defsym=__wrap_fstatfs64=__wrap_fstatfs \
        -o "$work/$name/log_test"
    $runner "$work/$name/log_test" "$work/$name"
    for file in same.db same.db-index; do
        cmp "$work/$name/$file" "$work/${first_c_test:=$name}/$file"
    done
    echo "the C tests pass: $name"
}

# Write the C code that cffi generates for objdb._native to this file.
generate_bindings() {
    quietly .venv/bin/python -c 'import runpy, sys
runpy.run_path("native/build.py")["builder"].emit_c_code(sys.argv[1])' "$1"
}

# Python's headers and those of `persistent`, in one folder that has none of this system's.
gather_headers() {
    .venv/bin/python - "$1" <<'END'
import pathlib, shutil, sys, sysconfig
import persistent

include = pathlib.Path(sysconfig.get_path("include"))
shutil.copytree(include, sys.argv[1])
debian = include.parent / (sysconfig.get_config_var("MULTIARCH") or "none") / include.name
for header in *debian.glob("pyconfig.h"), *pathlib.Path(persistent.__file__).parent.glob("*.h"):
    shutil.copy(header, sys.argv[1])
END
}

# link_extensions COMPILER...: compile and link the three extensions for a system that has no
# Python here. Python's own symbols stay undefined.
link_extensions() {
    local sources
    gather_headers "$work/include"
    generate_bindings "$work/bindings.c"
    for sources in "$work/bindings.c ${LOG_SOURCES[*]}" 'native/objects/*.c' 'native/records/*.c'; do
        "$@" "${C_FLAGS[@]}" -D_CFFI_NO_LIMITED_API -isystem "$work/include" -shared -fPIC \
            $sources -o "$work/extension.so"
    done
}
