# shellcheck shell=bash
# Sourced after install.sh and debian.sh: builds a small AArch64 kernel from Debian's sources.

# build_kernel FILE CONFIGURATION: Linux's smallest configuration, with the options in the file CONFIGURATION.
# A subshell, for the sake of its trap and its working directory.
build_kernel() (
    local image options missing
    image=$(realpath -m "$1")
    options=$(realpath "$2")
    install_missing aarch64-linux-gnu-gcc make flex bison bc xz
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    unpack "$work" "$(depends '^linux-source-[0-9]' linux-source)"
    cd "$work" || exit
    tar -xJf usr/src/linux-source-*.tar.xz --strip-components=1

    export ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu-
    make --silent KCONFIG_ALLCONFIG="$options" allnoconfig
    # An option whose dependencies are not met is dropped without a word.
    missing=$(grep '^CONFIG_' "$options" | grep -Fvxf .config) && die "the kernel's configuration lacks: $missing"
    make --silent --jobs "$(nproc)" Image
    mv arch/arm64/boot/Image "$image"
)
