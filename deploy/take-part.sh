#!/bin/sh
# take-part.sh python|firmware
# Runs this container's part of the fleet. Replicas are not told their number, so each locks one of
# the $PARTS parts in the shared folder $SWARM. The lock ends with the container, and so a
# container that replaces it takes over the same EVs. lead.sh describes the folder's other files.
set -u

take_part() {
    # Each starts its search somewhere else, or a thousand would try a million locks.
    first=$(uname -n | cksum | cut -d ' ' -f 1) tried=0
    while [ "$tried" -lt "$PARTS" ]; do
        part=$(((first + tried) % PARTS + 1)) tried=$((tried + 1))
        mkdir -p -m 755 "$SWARM/part-$part" || exit 2
        exec 9<"$SWARM/part-$part"
        flock -n 9 && return
    done
    echo "all $PARTS parts of the fleet are taken" >&2
    return 1
}

start_python() {
    evswarm ev --part "$part/$PARTS" &
    agents=$!
}

start_firmware() {
    line=0
    while read -r options; do
        if [ $((line % PARTS + 1)) = "$part" ]; then
            echo "part $part/$PARTS of the fleet has the EV: $options" >&2
            # The options are words for the shell to split, and hold only numbers and safe names.
            ev --host "$BROKER_HOST" --port "$BROKER_PORT" $options &
            agents="$agents $!"
        fi
        line=$((line + 1))
    done <"$SWARM/fleet"
}

# The agents' standard error goes to the container's log, and to the file $errors as well.
start_agents() {
    mkfifo "$errors.pipe" || exit 2
    tee "$errors" <"$errors.pipe" >&2 &
    copying=$!
    "start_$1" 2>"$errors.pipe"
}

# Bad input stops the swarm at once. Many containers may report it, so each replaces the file whole.
refuse() {
    kill $agents 2>/dev/null
    wait "$copying"
    tail -n 1 "$errors" >"$SWARM/part-$part.refusal" && mv -f "$SWARM/part-$part.refusal" "$SWARM/refusal"
    exit 2
}

[ ! -e "$SWARM/refusal" ] || exit 2
errors=$(mktemp -d)/errors agents= status=0
trap 'rm -r "${errors%/*}"' EXIT
trap 'kill $agents 2>/dev/null; wait; exit 0' TERM INT
mkdir -p -m 755 "$SWARM/evs" && exec 8<"$SWARM/evs" && flock -s 8 || exit 2
if take_part; then start_agents "$1" || exit 2; fi
for agent in $agents; do
    wait "$agent" || status=$?
    [ "$status" != 2 ] || refuse
done
# --exit-code-from can stop everything when any container exits. So a finished one waits until the
# transformer has written the results. The health check looks for this `flock`.
flock -s "$SWARM" true &
agents=$!
wait
exit "$status"
