# What the scripts share. Source it from the top of the checkout.
# shellcheck shell=bash

export PATH="$HOME/.cargo/bin:$PATH"
venv=$PWD/target/venv

# Runs a command as root, with the caller's PATH.
as_root() {
    if [[ $EUID -eq 0 ]]; then "$@"; else sudo --preserve-env=NFX_PYTHON,NFX_SOAK_SECONDS env "PATH=$PATH" "$@"; fi
}

# Runs the calling script again as root, in an empty network namespace that no frame can leave.
isolate() {
    if [[ -z ${NFX_ISOLATED:-} ]]; then
        as_root unshare --net env NFX_ISOLATED=1 "$@"
        exit
    fi
    ip link set lo up
    scratch=$(mktemp -d)
    started=()
    trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT
}

# Starts a command in the background. It is ended with the script that called `isolate`.
start() {
    "$@" &
    started+=($!)
}

# Waits up to half a minute for a command to succeed.
wait_until() {
    for _ in {1..300}; do
        "$@" >/dev/null 2>&1 && return
        sleep 0.1
    done
    echo "timed out waiting for: $*" >&2
    return 1
}

# Points the nfx commands that follow, and stock NDN tools, at the forwarder with this name.
use_forwarder() {
    export NFX_CONTROL=$scratch/$1.control NFX_APP_SOCKET=$scratch/$1.app NFX_STATE_DIR=$scratch/$1.state
    export NDN_CLIENT_TRANSPORT=unix://$NFX_APP_SOCKET
}

export NFX_PYTHON=${NFX_PYTHON:-$venv/bin/python}
