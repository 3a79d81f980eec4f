# shellcheck shell=bash
# Sourced after install.sh by the scripts that run the conformance cases where cargo's tests cannot.

# compile_programs DIRECTORY C_COMPILER C++_COMPILER ARGUMENT...: as tests/support/program.rs does.
compile_programs() {
    mkdir -p "$1"
    # shellcheck disable=SC2016
    printf '%s\n' tests/programs/*.cpp tests/programs/*.c | xargs -P "$(nproc)" -I SOURCE bash -c '
        name=${0##*/}
        if [[ $0 == *.c ]]; then compiler=("$2" -std=gnu11); else compiler=("$3" -std=c++17); fi
        "${compiler[@]}" -O1 -Wall -Wextra -Werror -pthread -Wl,-z,now "$0" -o "$1/${name%.*}" "${@:4}" -ldl -lm
    ' SOURCE "$@"
}
