# Four images: `agent` for `evswarm ev`; `night` for the transformer, the dashboard and the wallbox;
# `firmware` for the EV in C; and `full`, the default, which has every library.
# Docker's older builder builds every stage above its target, so the default swarm's come first.
FROM python:3.11.17-slim-bookworm AS base

FROM base AS common
COPY deploy/as-owner.sh deploy/lead.sh deploy/take-part.sh /opt/
# A checkout may be private to its owner. /swarm is shared by containers of any user.
RUN chmod 644 /opt/*.sh \
    && useradd --uid 10001 --user-group --no-create-home evswarm \
    && install -d -o evswarm -g evswarm /runs \
    && install -d -m 777 /swarm
# An agent's only connections are to its broker, and state 01 is "established".
HEALTHCHECK --interval=10s --timeout=3s --start-period=30s \
    CMD ["grep", "-qsE", "^ *[0-9]+: [^ ]+ [^ ]+ 01 ", "/proc/net/tcp", "/proc/net/tcp6"]

FROM common AS interpreter
# The base has no bytecode, and a read-only container would compile it again at every start.
RUN python -m compileall -q -x 'site-packages|idlelib|lib2to3|tkinter|turtle' \
    "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
ENV PATH=/opt/evswarm/bin:$PATH PYTHONUNBUFFERED=1
CMD ["evswarm", "--help"]

# The libraries come before the source, so that an edit does not install them again.
FROM base AS agent-libraries
RUN python -m venv /opt/evswarm
WORKDIR /source
COPY constraints.txt deploy/agent-requirements.txt ./
RUN /opt/evswarm/bin/python -m pip install --no-cache-dir -c constraints.txt -r agent-requirements.txt

FROM agent-libraries AS agent-build
COPY . .
RUN sh deploy/install-small.sh

FROM interpreter AS agent
COPY --from=agent-build /opt/evswarm /opt/evswarm
USER 10001:10001

FROM agent-libraries AS night-build
COPY deploy/night-requirements.txt ./
RUN /opt/evswarm/bin/python -m pip install --no-cache-dir -c constraints.txt -r night-requirements.txt
COPY . .
RUN sh deploy/install-small.sh

FROM interpreter AS night
COPY --from=night-build /opt/evswarm /opt/evswarm
USER 10001:10001

# Compose gives the transformer the stage `beside-$EV_IMAGE`, so that one variable chooses both.
FROM night AS beside-agent

FROM base AS firmware-build
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev libcjson-dev libmosquitto-dev make
COPY examples/firmware /source
RUN make -C /source LDFLAGS=-s && install -m 755 /source/build/ev /ev

FROM common AS firmware
RUN apt-get update \
    && apt-get install -y --no-install-recommends libcjson1 libmosquitto1 \
    && apt-get clean && rm -rf /var/lib/apt/lists/*
COPY --from=firmware-build /ev /usr/local/bin/ev
USER 10001:10001
CMD ["ev", "--help"]

FROM agent-libraries AS full-build
COPY . .
RUN /opt/evswarm/bin/python -m pip install --no-cache-dir -c constraints.txt .

FROM interpreter AS full
COPY --from=full-build /opt/evswarm /opt/evswarm
# Any user can write there, even in a read-only container.
ENV NUMBA_CACHE_DIR=/dev/shm/numba MPLCONFIGDIR=/dev/shm/matplotlib XDG_CACHE_HOME=/dev/shm/cache
USER 10001:10001

FROM full AS beside-full
