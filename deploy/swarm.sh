#!/usr/bin/env bash
# swarm.sh python|firmware [OPTION...]
# `make swarm`: builds the images, plays one night in new containers, and stops them. It prints what
# the transformer says, and exits with its status. The options go to `docker compose up`.
set -u
cd "$(dirname "$0")/.." || exit 2

services=(broker dashboard transformer ev)
[ "$1" != firmware ] || services=(broker dashboard transformer fleet firmware)
shift
export CHECKOUT=$PWD/

for name in EVS CONTAINERS; do
    if [[ ${!name:-} == *[!0-9]* ]]; then
        echo "error: $name must be a whole number, not '${!name}'" >&2
        exit 2
    fi
done
if [ "${CONTAINERS:-${EVS:-}}" = 0 ]; then
    echo "No container has an EV, so the transformer will wait for EVs of your own." >&2
fi

# A SCENARIO that is the path of a file outside examples/ brings its folder along.
if [ -z "${FOLDER:-}" ] && [ -n "${SCENARIO:-}" ] && [ ! -f "examples/$SCENARIO" ]; then
    if [ ! -f "$SCENARIO" ]; then
        echo "error: cannot read $SCENARIO: no such file, here or in examples/" >&2
        exit 2
    fi
    FOLDER=$(dirname "$SCENARIO") SCENARIO=$(basename "$SCENARIO")
    export FOLDER SCENARIO
fi

compose() {
    docker compose --profile firmware "$@"
}

# Compose has a line for each step of each container, which only a failure makes worth reading.
quietly() {
    local said
    said=$("$@" 2>&1) || { printf '%s\n' "$said" | tail -n 20 >&2 && return 2; }
}

# EVs of either kind that were left running would take parts of the fleet.
stop_all() {
    quietly compose stop broker dashboard transformer ev fleet firmware
}

state_of_transformer() {
    docker inspect --format '{{.State.Status}}' "$transformer"
}

# Compose starts each container once those before it are healthy, and gives up if one is not.
start_all() {
    local said status
    said=$(compose start "${services[@]}" 2>&1)
    status=$?
    if [ "$status" != 0 ] && [ "$(state_of_transformer)" != exited ]; then
        printf '%s\n' "$said" | tail -n 1 >&2
        quietly compose stop transformer
    fi
}

# The transformer stops first, or it would see its EVs leave, and write a night without them.
# The second process group keeps another Ctrl-C from cutting this short.
clean_up() {
    trap '' INT TERM
    kill -- "-$starter" 2>/dev/null
    wait "$starter" 2>/dev/null
    set -m
    { quietly compose stop transformer; stop_all; } </dev/null &
    set +m
    wait
}

stop_all || exit
if [ "${LOGS:-0}" != 0 ]; then
    compose up --build --force-recreate --exit-code-from transformer "$@" "${services[@]}"
    exit
fi

echo "Building the images. The first time takes a few minutes; LOGS=1 shows every step." >&2
quietly compose build "${services[@]}" || exit
echo "Starting the containers." >&2
# New containers each time, so that nothing of the last swarm is left, not even in its broker.
quietly compose up --no-start --force-recreate "$@" "${services[@]}" || exit
transformer=$(compose ps --all --quiet transformer) || exit 2

# With job control, the starter has a process group of its own, which can be ended whole.
set -m
start_all </dev/null &
starter=$!
set +m
trap clean_up EXIT
trap 'echo "Stopping the containers." >&2; exit 1' INT TERM

while [ "$(state_of_transformer)" = created ] && kill -0 "$starter" 2>/dev/null; do
    sleep 0.2
done
[ "$(state_of_transformer)" != created ] || exit 2
docker logs --follow "$transformer" &
wait $!
status=$(docker wait "$transformer") || exit 1
[ "$status" -le 128 ] || echo "error: the transformer's container was killed" >&2
exit "$status"
