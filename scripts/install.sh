# shellcheck shell=bash
# Sourced by the other scripts: `install_missing NEED...` installs those of the needs below that are not met.

# need, then its package on: Debian and Ubuntu, Fedora, Arch
readonly PACKAGES='
cc          gcc                 gcc                         gcc
libc        libc6-dev           glibc-devel                 glibc
c++         g++                 gcc-c++                     gcc
readelf     binutils            binutils                    binutils
pkg-config  pkg-config          pkgconf-pkg-config          pkgconf
hwloc       libhwloc15          hwloc-libs                  hwloc
memcached   memcached           memcached                   memcached
memcaslap   libmemcached-tools  libmemcached-awesome-tools  libmemcached-awesome
shellcheck  shellcheck          ShellCheck                  shellcheck
venv        python3-venv        python3                     python
qemu        qemu-system-x86     qemu-system-x86-core        qemu-system-x86
qemu-system-aarch64   qemu-system-arm       qemu-system-aarch64-core  qemu-system-aarch64
aarch64-linux-gnu-gcc gcc-aarch64-linux-gnu gcc-aarch64-linux-gnu     aarch64-linux-gnu-gcc
aarch64-linux-gnu-g++ g++-aarch64-linux-gnu gcc-c++-aarch64-linux-gnu aarch64-linux-gnu-gcc
busybox     busybox-static      busybox                     busybox
cpio        cpio                cpio                        cpio
make        make                make                        make
flex        flex                flex                        flex
bison       bison               bison                       bison
bc          bc                  bc                          bc
dpkg-dev    dpkg-dev            dpkg-dev                    dpkg
git         git                 git                         git
chromium    chromium            chromium                    chromium
jq          jq                  jq                          jq
python3     python3             python3                     python
leveldb     libleveldb-dev      leveldb-devel               leveldb
libdb       libdb-dev           libdb-devel                 db
db_bench    rocksdb-tools       rocksdb-tools               rocksdb
sysbench    sysbench            sysbench                    sysbench
kccachetest kyotocabinet-utils  kyotocabinet                kyotocabinet
openssl     libssl-dev          openssl-devel               openssl
sqlite      libsqlite3-dev      sqlite-devel                sqlite
mariadbd    mariadb-server-core mariadb-server              mariadb
mariadb     mariadb-client-core mariadb                     mariadb-clients
nsync       libnsync-dev        nsync-devel                 nsync
xz          xz-utils            xz                          xz
javac       default-jdk-headless java-latest-openjdk-devel  jdk-openjdk
node        nodejs              nodejs                      nodejs
jemalloc    libjemalloc2        jemalloc                    jemalloc
tcmalloc    libtcmalloc-minimal4 gperftools-libs            gperftools
faketime    faketime            libfaketime                 libfaketime
valgrind    valgrind            valgrind                    valgrind
clang       clang               clang                       clang
clang-rt    libclang-rt-dev     compiler-rt                 compiler-rt
pytests     libpython3.*-testsuite python3-test               python-tests
'

# What building and trying the product needs besides Rust.
# shellcheck disable=SC2034
readonly BUILD_NEEDS=(cc libc pkg-config hwloc)

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

have() {
    case $1 in
        libc) cc -E -include pthread.h -x c /dev/null ;;
        leveldb) cc -E -include leveldb/c.h -x c /dev/null ;;
        libdb) cc -E -include db.h -x c /dev/null ;;
        openssl) cc -E -include openssl/evp.h -x c /dev/null ;;
        sqlite) cc -E -include sqlite3.h -x c /dev/null ;;
        nsync) cc -E -include nsync.h -x c /dev/null ;;
        mariadbd) PATH=$PATH:/usr/sbin command -v mariadbd ;;
        jemalloc) [[ -z $(LD_PRELOAD=libjemalloc.so.2 env true 2>&1) ]] ;;
        tcmalloc) [[ -z $(LD_PRELOAD=libtcmalloc_minimal.so.4 env true 2>&1) ]] ;;
        pytests) /usr/bin/python3 -c 'import test.test_threading' ;;
        clang-rt) clang -fsanitize=thread -x c -o /dev/null - <<<'int main(void) {}' ;;
        hwloc) [[ -z $(LD_PRELOAD=libhwloc.so.15 env true 2>&1) ]] ;;
        venv) python3 -c 'import ensurepip, venv' ;;
        dpkg-dev) command -v dpkg-shlibdeps ;;
        qemu) command -v qemu-system-x86_64 ;;
        *) command -v "$1" ;;
    esac >/dev/null 2>&1
}

# packages COLUMN NEED...: the package names in that column of the table, on one line.
packages() {
    local column=$1
    shift
    awk -v column="$column" -v needs=" $* " \
        'NF && index(needs, " " $1 " ") && !seen[$column]++ { printf "%s%s", n++ ? " " : "", $column }' <<<"$PACKAGES"
}

require_rust() {
    # rustup puts cargo on the PATH of new login shells only.
    have cargo || PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    have cargo || die "cargo was not found. Install Rust with rustup, then run this again."
}

install_missing() {
    local need missing=() debian=() as_root=()
    for need in "$@"; do
        have "$need" || missing+=("$need")
    done
    ((${#missing[@]})) || return 0

    have apt-get || die "missing: ${missing[*]}. Install these or their equivalents, then run this again.
  Fedora: dnf install $(packages 3 "${missing[@]}")
  Arch:   pacman -S $(packages 4 "${missing[@]}")"

    read -ra debian <<<"$(packages 2 "${missing[@]}")"
    if ((EUID != 0)); then
        have sudo || die "sudo was not found. As root, run: apt-get install ${debian[*]}"
        as_root=(sudo)
    fi
    echo "Installing with ${as_root[*]:+sudo }apt-get: ${debian[*]}"
    if [[ " ${missing[*]} " == *" memcached "* ]]; then
        echo "The memcached package may also start a system service, which these scripts do not use."
    fi
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${debian[@]}"

    for need in "${missing[@]}"; do
        have "$need" || die "$need is still missing after the installation."
    done
}

# Announces a command, and runs it.
step() {
    echo "== $*"
    "$@"
}
