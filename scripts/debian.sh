# shellcheck shell=bash
# Sourced after install.sh: unpacks Debian's packages for another architecture or release, without installing them.

# use_debian DIRECTORY ARCHITECTURE [SUITE]: fetches package lists of our own into DIRECTORY, from the mirror that this
# machine uses. The default is this machine's release, with its updates.
use_debian() {
    local mirror suite keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    grep -qx ID=debian /etc/os-release || die "this needs Debian's packages. Run it on Debian, or in a container of it."
    apt_directory=$1
    mkdir -p "$1/lists/partial" "$1/none"
    touch "$1/status"
    # shellcheck disable=SC2016
    apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE)' 'Created-By: Packages' 'Component: main' |
        sort -u >"$1/known"
    # shellcheck source=/dev/null
    local release && release=$(source /etc/os-release && echo "$VERSION_CODENAME")
    while read -r mirror suite; do
        [[ $suite == "$release" || -z ${3:-} && $suite == "$release"-@(updates|security) ]] || continue
        echo "deb [signed-by=$keyring] $mirror ${3:-$suite} main"
    done <"$1/known" >"$1/sources.list"
    [[ -s $1/sources.list ]] || die "apt has no source for $release."
    apt_options=(-o "Dir::State::Lists=$1/lists" -o "Dir::State::status=$1/status" -o "Dir::Cache=$1"
        -o "Dir::Etc::SourceList=$1/sources.list" -o "Dir::Etc::SourceParts=$1/none" -o "APT::Architecture=$2"
        -o "APT::Architectures=$2" -o "APT::Sandbox::User=$(id -un)" -o Acquire::Languages=none -o Acquire::Retries=3)
    apt-get "${apt_options[@]}" update -qq --error-on=any
}

# depends PATTERN PACKAGE...: those of their direct dependencies that match.
depends() {
    LC_ALL=C apt-cache "${apt_options[@]}" depends "${@:2}" | awk -v pattern="$1" '/Depends:/ && $2 ~ pattern { print $2 }'
}

# unpack DIRECTORY PACKAGE...
unpack() {
    local downloads package
    downloads=$(mktemp -d -p "$apt_directory")
    (cd "$downloads" && apt-get "${apt_options[@]}" download -qq "${@:2}")
    mkdir -p "$1"
    for package in "$downloads"/*.deb; do
        dpkg-deb --extract "$package" "$1"
    done
}

# unpack_kernel FILE METAPACKAGE: the image alone.
unpack_kernel() {
    local package
    package=$(depends '^linux-image-[0-9]' "$2")
    [[ -n $package ]] || die "apt knows no kernel that $2 depends on."
    (cd "$apt_directory" && apt-get "${apt_options[@]}" download -qq "$package")
    # tar stops at the image, so the unpacking of the modules ends with a broken pipe.
    tar -xO --wildcards --occurrence '*/vmlinuz-*' >"$1" < <(dpkg-deb --fsys-tarfile "$apt_directory/$package"_*.deb 2>/dev/null)
}
