# shellcheck shell=bash
# Sourced after install.sh: builds against the oldest glibc that the packages support, for x86_64 or aarch64.

readonly OLDEST_GLIBC=2.28 # that of RHEL 8 and Debian 10
PORTABLE=$(realpath -m "${CARGO_TARGET_DIR:-target}/portable")
readonly PORTABLE

# conda_install DIRECTORY PACKAGE...: does nothing if they are there already.
conda_install() {
    [[ $(cat "$1/installed" 2>/dev/null) != "${*:2}" ]] || return 0
    have micromamba || die "micromamba was not found. It is needed to fetch: ${*:2}"
    echo "Installing into $1: ${*:2}" >&2
    rm -rf "$1"
    micromamba create --quiet --yes --prefix "$1" --override-channels --channel conda-forge "${@:2}" >&2
    echo "${*:2}" >"$1/installed"
}

# use_old_glibc ARCHITECTURE: sets `sysroot`, and `old_cc` to a C compiler that links against the glibc there.
use_old_glibc() {
    local compiler=cc prefix=$PORTABLE/glibc-$OLDEST_GLIBC-$1
    if [[ $1 != "$(uname -m)" ]]; then
        compiler=$1-linux-gnu-gcc
        install_missing "$compiler" >&2
    fi
    conda_install "$prefix" "sysroot_linux-${1#x86_}=$OLDEST_GLIBC"
    sysroot=$prefix/$1-conda-linux-gnu/sysroot
    old_cc=$prefix/cc
    [[ ! -x $old_cc ]] || return 0
    # With --sysroot alone, Debian's compilers still find their own glibc first.
    printf '#!/usr/bin/env bash\nexec %s"$@"\n' "$(printf '%q ' "$compiler" "--sysroot=$sysroot" \
        "-B$sysroot/usr/lib64" "-L$sysroot/usr/lib64" "-L$sysroot/lib64")" >"$old_cc"
    chmod +x "$old_cc"
}

# use_rust_for TARGET: puts a Rust with that target's standard library first on the PATH.
use_rust_for() {
    [[ ! -d $(rustc --print target-libdir --target "$1") ]] || return 0
    if have rustup && timeout 120 rustup target add "$1" >&2; then return; fi
    conda_install "$PORTABLE/rust-$1" rust "rust-std-$1"
    PATH=$PORTABLE/rust-$1/bin:$PATH
}

# require_old_glibc_suffices FILE
require_old_glibc_suffices() {
    local newest
    newest=$(readelf --version-info --wide "$1" | sed -n 's/.*Name: GLIBC_\([0-9.]*\) .*/\1/p' | sort -V | tail -n 1)
    [[ -n $newest ]] || die "cannot tell which glibc $1 needs."
    printf '%s\n' "$newest" "$OLDEST_GLIBC" | sort -VC || die "$1 needs glibc $newest, which is past $OLDEST_GLIBC."
}

# build_portable_library ARCHITECTURE: sets `library`, and what use_old_glibc sets.
build_portable_library() {
    local target=$1-unknown-linux-gnu PATH=$PATH
    install_missing cc libc readelf >&2
    use_old_glibc "$1"
    use_rust_for "$target"
    # As an argument of the last step, so that build scripts are still linked for this machine.
    cargo rustc --release --locked --package numalock-interpose --target "$target" --target-dir "$PORTABLE" \
        -- -C "linker=$old_cc"
    library=$PORTABLE/$target/release/libnumalock.so
    require_old_glibc_suffices "$library"
}

# build_portable_tool: sets `tool`, which is for this machine's architecture.
build_portable_tool() {
    use_old_glibc "$(uname -m)"
    # The dependencies are those of the ordinary build, whose own tool stays as it is.
    # This machine's libgcc_s wants its own glibc, but is not the one that the tool will run with.
    CARGO_BUILD_BUILD_DIR=${PORTABLE%/*} cargo rustc --release --locked --package numalock --bin numalock \
        --target-dir "$PORTABLE/tool" -- -C "linker=$old_cc" -C link-arg=-Wl,--allow-shlib-undefined
    tool=$PORTABLE/tool/release/numalock
    require_old_glibc_suffices "$tool"
}
