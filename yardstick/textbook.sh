#!/usr/bin/env bash
# Prints the table in docs/litl.md: the engines mcs and ticket beside textbook locks, on two pinned threads.
# usage: yardstick/textbook.sh LIBRARY [ROUNDS]
set -euo pipefail

readonly THREADS=2 THINK=20 MILLISECONDS=20
library=$(realpath -e "${1:?usage: $0 LIBRARY [ROUNDS]}")
rounds=${2:-21}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cc -O2 -pthread "$(dirname "$0")/textbook.c" -o "$scratch/textbook"

# One run, as "operations hand-overs". The policy "textbook" is the benchmark's own lock.
measure() {
    local lock=$1 policy=$2 hold=$3 settings=()
    if [[ $policy != textbook ]]; then
        settings=(LD_PRELOAD="$library" NUMALOCK="$lock" NUMALOCK_WAIT="$policy")
        lock=pthread
    fi
    env "${settings[@]}" "$scratch/textbook" "$lock" $THREADS "$hold" $THINK $MILLISECONDS | sed 's/[a-z_]*=//g'
}

# The median of a column of a file, scaled.
median() {
    cut -d' ' -f"$2" "$1" | sort -g | awk -v scale="$3" '{ row[NR] = $1 } END { print row[int((NR + 1) / 2)] * scale }'
}

policies=(textbook spin spin-then-park adaptive)
echo "| Lock | Section | Textbook | \`spin\` | \`spin-then-park\` | \`adaptive\` |"
echo '| --- | --- | --- | --- | --- | --- |'
for lock in mcs ticket; do
    for hold in 0 1000; do
        for ((round = 0; round < rounds; round++)); do
            for policy in "${policies[@]}"; do
                measure "$lock" "$policy" "$hold" >>"$scratch/$lock.$hold.$policy"
            done
        done
        printf "| \`%s\` | %s steps |" "$lock" "$hold"
        for policy in "${policies[@]}"; do
            runs=$scratch/$lock.$hold.$policy
            printf ' %.2f Mop/s, %.0f%% |' "$(median "$runs" 1 1e-6)" "$(median "$runs" 2 100)"
        done
        echo
    done
done
