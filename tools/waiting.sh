# shellcheck shell=bash
# Repeat a command until it succeeds, for at most about the given number of seconds.
wait_for() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.1
    done
}
