#!/usr/bin/env bash
# Make an environment whose h5py writes collectively: mpi4py and h5py on the system's MPI and parallel HDF5.
#
# Usage: tools/setup-mpi.sh [--for-tests] [FOLDER]        FOLDER is .venv-mpi unless given
#
# On a cluster, first load the modules for Python (3.11 or later), MPI and parallel HDF5. On Debian, what is
# missing is installed with apt-get; without root or passwordless sudo, the command is printed instead.
#
#   --for-tests   also require what the test suite uses: SLURM, munge, gfortran, FFTW and strace. No daemon is started.
#   PYTHON        the interpreter (python3)
#   MPICC         the MPI compiler (mpicc)
#   HDF5_DIR      the prefix of a parallel HDF5, if neither h5pcc nor pkg-config finds it
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=${PYTHON:-python3}
mpicc=${MPICC:-mpicc}
venv=$root/.venv-mpi
for_tests=false
PATH=$PATH:/usr/sbin:/sbin

say() { printf 'setup-mpi: %s\n' "$*" >&2; }
fail() { say "$*"; exit 1; }
have() { command -v "$1" >/dev/null; }

for argument; do
    case $argument in
        --for-tests) for_tests=true ;;
        -h | --help) sed -n '2,/^set /s/^# \?//p' "${BASH_SOURCE[0]}"; exit ;;
        -*) say "unknown option $argument; see --help"; exit 2 ;;
        /*) venv=$argument ;;
        *) venv=$PWD/$argument ;;
    esac
done

is_parallel() { grep -qs 'define H5_HAVE_PARALLEL 1' "$1"/include/H5pubconf*.h; }

# Print the setting that leads h5py's build to a parallel HDF5. A loaded module comes before the system's.
find_hdf5() {
    local prefix name
    for prefix in "${HDF5_DIR-}" "${HDF5_ROOT-}" "${HDF5_HOME-}" "${EBROOTHDF5-}" \
        "$(have h5pcc && dirname "$(dirname "$(command -v h5pcc)")")"; do
        if [[ -n $prefix ]] && is_parallel "$prefix"; then
            echo "HDF5_DIR=$prefix"
            return
        fi
    done
    # Debian names the library after its MPI.
    name='hdf5-openmpi'
    if [[ $("$mpicc" -show 2>/dev/null) == *mpich* ]]; then name='hdf5-mpich'; fi
    pkg-config --exists "$name" 2>/dev/null && echo "HDF5_PKGCONFIG_NAME=$name"
}

missing_packages() {
    "$python" -c 'import ensurepip' 2>/dev/null || echo python3-venv
    "$python" -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null ||
        echo python3-dev
    have cc || echo gcc libc6-dev
    have "$mpicc" && "$mpicc" -E -include mpi.h -x c /dev/null &>/dev/null || echo openmpi-bin libopenmpi-dev
    find_hdf5 >/dev/null || echo libhdf5-openmpi-dev pkg-config
    if $for_tests; then
        have gfortran || echo gfortran
        [[ -e /usr/include/fftw3.f03 ]] || echo libfftw3-dev
        have git || echo git
        have strace || echo strace
        have ip || echo iproute2
        have slurmctld && have slurmd && have sbatch || echo slurm-wlm
        have munged || echo munge
    fi
}

# Debian starts a daemon as it installs it, unless policy-rc.d forbids that, and again at every boot.
install_as_root() {
    set -eu
    local daemon new=()
    for daemon in munge slurmd slurmctld; do
        dpkg -s "$daemon" &>/dev/null || new+=("$daemon")
    done
    if [[ ! -e /usr/sbin/policy-rc.d ]]; then
        trap 'rm -f /usr/sbin/policy-rc.d' EXIT
        printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
        chmod 755 /usr/sbin/policy-rc.d
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
    for daemon in "${new[@]}"; do
        systemctl disable "$daemon" &>/dev/null || true
    done
}

install_packages() {
    local sudo=()
    if ((EUID != 0)); then sudo=(sudo -n); fi
    if ! have apt-get || ! "${sudo[@]}" true 2>/dev/null; then
        say "parts of the stack are missing. On Debian or Ubuntu, install them and then repeat this command:"
        printf '\n    sudo apt-get update && sudo apt-get install --no-install-recommends %s\n\n' "$*" >&2
        fail "on a cluster, load the modules for Python, MPI and parallel HDF5 instead (or set HDF5_DIR)."
    fi
    say "installing $*"
    "${sudo[@]}" bash -c "$(declare -f install_as_root); install_as_root \"\$@\"" setup-mpi "$@" </dev/null
}

pip() { "$venv/bin/python" -m pip --disable-pip-version-check --quiet "$@"; }

# Importing h5py loads the MPI library. Starting MPI is left out, since login nodes may forbid it.
h5py_is_parallel() {
    MPI4PY_RC_INITIALIZE=0 "$venv/bin/python" -c 'import h5py; assert h5py.get_config().mpi'
}

build_bindings() {
    pip install --upgrade pip setuptools wheel packaging pkgconfig cython numba
    pip uninstall --yes h5py mpi4py mpich 2>/dev/null
    if [[ $hdf5 == HDF5_DIR=* ]]; then
        # mpi4py's wheel loads the first MPI library that it finds, which need not be the module's.
        say "building mpi4py with $mpicc"
        CFLAGS="-O0 -g0" MPICC=$mpicc pip install --no-cache-dir --no-build-isolation --no-binary mpi4py mpi4py
    else
        pip install mpi4py
    fi
    say "building h5py with $mpicc and $hdf5 (a few minutes)"
    # An isolated build would compile its own mpi4py first; a cached wheel may belong to another HDF5.
    # The bindings only pass buffers on, so optimising them would lengthen the build for nothing.
    (
        unset HDF5_DIR
        export "${hdf5?}" CC=$mpicc CFLAGS="-O0 -g0" HDF5_MPI=ON
        pip install --no-cache-dir --no-build-isolation --no-deps --no-binary h5py h5py
    )
}

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or later is needed. Load its module, or name it: PYTHON=python3.12 $0"
if [[ -n ${HDF5_DIR-} ]] && ! is_parallel "$HDF5_DIR"; then
    fail "HDF5_DIR=$HDF5_DIR holds no parallel HDF5. Load the module that was built with MPI, or unset HDF5_DIR."
fi
read -ra missing <<<"$(missing_packages | xargs)"
if ((${#missing[@]})); then install_packages "${missing[@]}"; fi
hdf5=$(find_hdf5) || fail "found no parallel HDF5 for $mpicc. Set HDF5_DIR to its prefix."

# Each stamp records what a step was made from, so that a step is repeated only when that has changed.
interpreter=$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')
if [[ $(cat "$venv/stamp-python" 2>/dev/null) != "$venv $interpreter" ]]; then
    if [[ -e $venv && ! -e $venv/stamp-python && -n $(ls -A "$venv") ]]; then
        fail "$venv exists and was not made by this script. Remove it, or name another folder."
    fi
    "$interpreter" -m venv --clear "$venv" || { rm -rf "$venv"; exit 1; }
    echo "$venv $interpreter" >"$venv/stamp-python"
fi
stack="$("$mpicc" -show 2>/dev/null || command -v "$mpicc") $hdf5"
if [[ $(cat "$venv/stamp-stack" 2>/dev/null) != "$stack" ]] || ! h5py_is_parallel 2>/dev/null; then
    build_bindings
    rm -f "$venv/stamp-package"
    echo "$stack" >"$venv/stamp-stack"
fi
package="$root $(cksum <"$root/pyproject.toml")"
if [[ $(cat "$venv/stamp-package" 2>/dev/null) != "$package" ]]; then
    say "installing hpcring"
    (cd "$root" && pip install --editable '.[test]')
    h5py_is_parallel || fail "the h5py in $venv does not load with MPI; the cause is above."
    echo "$package" >"$venv/stamp-package"
fi
say "ready: $venv/bin/hpcring"
