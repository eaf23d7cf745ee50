#!/bin/sh
# as-owner.sh FOLDER MODEL COMMAND...
# Runs COMMAND as the owner of FOLDER, with no capabilities. A bind mount keeps its owner from the
# host, whom the image cannot know, and Docker creates a missing one for root. Such a folder goes
# to the owner of MODEL, a folder of the user's own, or of the scenario's folder if that is private.
set -eu
IMAGE_USER=10001
folder=$1 model=$2 scenarios=${SCENARIOS:-/scenarios}
shift 2
[ "$(id -u)" = 0 ] || exec "$@"

is_private() {
    [ -d "$1" ] && case $(stat -c %a "$1") in *[57]) false ;; esac
}

owner=$(stat -c %u:%g "$folder")
# The image's user owns the folder only where this script took it from root.
if [ "${owner%:*}" = 0 ] || [ "${owner%:*}" = "$IMAGE_USER" ]; then
    ! is_private "$scenarios" || model=$scenarios
    owner=$(stat -c %u:%g "$model")
    # Root stays root where it is really the user, as under rootless Docker, or where nobody else
    # may read the files. Otherwise the image's user is safer.
    read -r _ _ users </proc/self/uid_map
    if [ "${owner%:*}" = 0 ] && [ "$users" = 4294967295 ] && ! is_private "$model"; then
        owner=$IMAGE_USER:$IMAGE_USER
    fi
    [ "$folder" = "$model" ] || chown "$owner" "$folder"
fi
# An earlier container may have run as another user. Whatever stays unwritable is reported later.
if [ -d "${EVSWARM_OUT:-}" ]; then
    for earlier in 0 "$IMAGE_USER"; do
        chown -fhR --from="$earlier" "$owner" "$EVSWARM_OUT" || true
    done
fi

as_owner="setpriv --reuid ${owner%:*} --regid ${owner#*:} --clear-groups --inh-caps -all --bounding-set -all"
if [ -d "$scenarios" ] && ! $as_owner test -x "$scenarios"; then
    echo "error: user ${owner%:*}, who owns runs/, may not read FOLDER: give both one owner" >&2
    exit 2
fi
exec $as_owner "$@"
