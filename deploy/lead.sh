#!/bin/sh
# lead.sh COMMAND...
# Runs the transformer's COMMAND, and speaks for the swarm, as Compose shows only this container's
# output. It works with take-part.sh through the shared folder $SWARM:
#
#   $SWARM             This script locks the folder during the night. Finished EVs wait for that.
#   $SWARM/evs         Each container of EVs holds a shared lock on this folder until it exits.
#   $SWARM/refusal     It exists once any container has refused its input, and then no EV starts.
#                      It holds the error of EVs, such as a missing library, for this script to show.
#   $SWARM/inputs      A digest of the inputs with which the running EVs were started.
#   $SWARM/open-files  The broker's limit on open files, which bounds the number of EVs.
set -u
EVS_EXIT_WITHIN_S=20

mkdir -p -m 755 "$SWARM/evs" || exit 2
exec 9<"$SWARM"
flock -w "$EVS_EXIT_WITHIN_S" 9 || {
    echo "error: another transformer of this swarm is running" >&2
    exit 2
}
rm -f "$SWARM/refusal"
! flock -n "$SWARM/evs" true || rm -f "$SWARM/inputs"
export EVSWARM_SWARM_FOLDER="$SWARM"
echo "The dashboard is at $DASHBOARD" >&2

"$@" 9<&- &
transformer=$!
trap 'kill $transformer 2>/dev/null' TERM INT
while kill -0 "$transformer" 2>/dev/null && [ ! -s "$SWARM/refusal" ]; do
    sleep 0.2
done
kill "$transformer" 2>/dev/null
trap '' TERM INT # the transformer has had its signal, and its status is still to be collected
wait "$transformer"
status=$?
if [ "$status" = 2 ]; then
    [ -e "$SWARM/refusal" ] || : >"$SWARM/refusal"
elif [ "$status" != 0 ] && [ -s "$SWARM/refusal" ]; then
    cat "$SWARM/refusal" >&2
    status=2
fi

# The finished EVs exit first, or the next `docker compose up` could take them for running ones.
exec 9<&-
if [ "$status" = 0 ]; then
    rm -f "$SWARM/inputs"
    trap 'kill $! 2>/dev/null' TERM INT
    flock -w "$EVS_EXIT_WITHIN_S" "$SWARM/evs" true &
    wait
fi
exit "$status"
