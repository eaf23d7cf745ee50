# `docker compose up` plays one night, and writes the results to runs/compose. It shows only the
# transformer; `docker compose logs` has the rest. EVS=30 sets the number of EVs, and CONTAINERS=2
# packs them into two containers. See docs/deployment.md. It needs Compose 2.20 or later.
# For real chargers instead: docker compose --profile wallbox up --build -d wallbox

x-agent: &agent
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  pull_policy: never

# Only the dashboard builds this image, since two builds of one name can collide.
x-night: &night
  <<: *agent
  image: ${COMPOSE_PROJECT_NAME:-evswarm}-night:${EV_IMAGE:-agent}

x-evs: &evs
  <<: *agent
  attach: false
  deploy:
    replicas: &containers ${CONTAINERS:-${EVS:-10}}
  healthcheck:
    # The EVs hold a connection to the broker, or have finished and wait in take-part.sh's flock.
    test: grep -qsE '^ *[0-9]+:( [^ ]+){2} 01 |^flock$$' /proc/net/tcp* /proc/[0-9]*/comm
    # This makes one check a second in the whole swarm. Twenty a second keep two cores busy.
    interval: ${CONTAINERS:-${EVS:-10}}s
    timeout: 10s
    start_period: 60s

# The transformer reads the scenario first, so that it alone reports a mistake there.
x-after-transformer: &after-transformer
  transformer:
    condition: service_healthy
    required: false  # or Compose's own error would replace the status of --exit-code-from

x-reader: &reader
  # Root only until as-owner.sh has become the owner of the files. KILL lets init pass on signals.
  user: "0:0"
  cap_add: [CHOWN, KILL, SETGID, SETPCAP, SETUID]
  entrypoint: [sh, /opt/as-owner.sh, /scenarios, /scenarios, env, -C, /scenarios]
  volumes:
    - &scenarios
      type: bind
      source: ${FOLDER:-./examples}
      target: /scenarios
      read_only: true
    - swarm:/swarm

x-writer: &writer
  <<: *reader
  entrypoint: [sh, /opt/as-owner.sh, /runs, /examples, env, -C, /scenarios]
  volumes:
    - *scenarios
    - ./examples:/examples:ro  # whose owner is the checkout's
    - ./runs:/runs
    - swarm:/swarm

x-settings: &settings
  EVSWARM_BROKER: mqtt://broker:1883
  EVSWARM_SCENARIO: /scenarios/${SCENARIO:-compose.toml}
  EVSWARM_SET: "${EVS:+fleet.count=}${EVS:-} ${SET:-}"
  EVSWARM_ALGORITHM: ${ALGORITHM:-best-response}
  EVSWARM_CONNECT_TIMEOUT_S: "60"
  EVSWARM_LOG_FORMAT: ${LOG_FORMAT:-console}
  # Messages name files as the host does. deploy/swarm.sh sets CHECKOUT.
  EVSWARM_HOST_NAMES: |
    /scenarios/=${FOLDER:-examples}/
    /runs/=${CHECKOUT:-}runs/
  SWARM: /swarm

x-parts: &parts
  PARTS: *containers
  SWARM: /swarm
  TMPDIR: /dev/shm

volumes:
  swarm:

services:
  broker: &broker
    image: eclipse-mosquitto:2.0.22
    attach: false
    # Each EV takes an open file. `ulimits` would fail on a host that allows fewer than it asks for,
    # so the shell takes what there is, and tells the transformer how many that is.
    entrypoint:
      - sh
      - -c
      - |
        ulimit -Sn 65536 2>/dev/null || ulimit -Sn "$$(ulimit -Hn)"
        chmod 777 "$$SWARM" && rm -f "$$SWARM/refusal" && ulimit -Sn >"$$SWARM/open-files"
        exec "$$@"
      - sh
    # Mosquitto reads its configuration, which may be private, and then gives up root by itself.
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    environment:
      SWARM: /swarm
    volumes:
      - &configuration ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - swarm:/swarm
    ports:
      - "127.0.0.1:${MQTT_PORT:-1883}:1883"
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -q, "1", -t, health, -n]
      interval: 2s
      timeout: 3s
      retries: 15

  dashboard:
    <<: *night
    build:
      context: .
      target: beside-${EV_IMAGE:-agent}
    attach: false
    command: [evswarm, watch, --web]
    depends_on:
      broker:
        condition: service_healthy
    environment:
      EVSWARM_BROKER: mqtt://broker:1883
      EVSWARM_CONNECT_TIMEOUT_S: "60"
      EVSWARM_LISTEN: 0.0.0.0:8080
      EVSWARM_HOST_NAMES: http://0.0.0.0:8080/=http://127.0.0.1:${WEB_PORT:-8080}/
      EVSWARM_TIMEZONE: ${TIMEZONE:-Europe/Paris}
    ports:
      - "127.0.0.1:${WEB_PORT:-8080}:8080"
    healthcheck: &dashboard-answers
      test:
        - CMD
        - python
        - -c  # with no proxy, whatever http_proxy says
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8080/health')
      interval: 2s
      timeout: 3s
      retries: 15

  transformer:
    <<: [*writer, *night]
    command: [sh, /opt/lead.sh, evswarm, transformer]
    depends_on:
      dashboard:  # which hears the whole negotiation only if it is there first
        condition: service_healthy
    environment:
      <<: *settings
      EVSWARM_OUT: /runs/compose
      DASHBOARD: http://127.0.0.1:${WEB_PORT:-8080}/
    healthcheck:  # the image's check, but more often, since the EVs wait for it
      interval: 1s
      timeout: 10s
      retries: 60
      start_period: 10m

  ev:
    <<: [*reader, *evs]
    image: ${COMPOSE_PROJECT_NAME:-evswarm}-ev:${EV_IMAGE:-agent}
    build:
      context: .
      target: ${EV_IMAGE:-agent}
    command: [sh, /opt/take-part.sh, python]
    depends_on: *after-transformer
    environment:
      <<: [*settings, *parts]

  # The C agent as the EVs. It reads no scenario, so `fleet` writes out their stays first.
  fleet:
    <<: [*reader, *night]
    profiles: [firmware]
    attach: false
    command:
      - sh
      - -c
      - |
        [ ! -e "$$SWARM/refusal" ] || exit 2
        rm -f "$$SWARM/fleet" && umask 022 || exit
        said=$$(evswarm fleet 2>&1 >"$$SWARM/fleet")
        status=$$?
        printf '%s\n' "$$said" >&2
        [ "$$status" != 0 ] || exec flock -s "$$SWARM" true
        printf '%s\n' "$$said" | tail -n 1 >"$$SWARM/refusal"  # for the transformer to show
        exit 2
    depends_on: *after-transformer
    environment: *settings
    healthcheck:
      test: grep -qsx flock /proc/[0-9]*/comm
      interval: 1s
      retries: 120

  firmware:
    <<: *evs
    profiles: [firmware]
    build:
      context: .
      target: firmware
    command: [sh, /opt/take-part.sh, firmware]
    depends_on:
      fleet:
        condition: service_healthy
        required: false
    environment:
      <<: *parts
      BROKER_HOST: broker
      BROKER_PORT: "1883"
    volumes:
      - swarm:/swarm

  # Real cars have a broker and ports of their own, so that no simulated swarm can disturb them.
  wallbox-broker:
    <<: *broker
    profiles: [wallbox]
    restart: unless-stopped
    environment:
      SWARM: /dev/shm  # where no swarm looks
    volumes: [*configuration]
    ports:
      - "127.0.0.1:${WALLBOX_MQTT_PORT:-1884}:1883"

  wallbox:
    <<: [*writer, *agent]
    profiles: [wallbox]
    build:
      context: .
      target: night
    restart: unless-stopped
    stop_grace_period: 30s
    command: [evswarm, serve]
    depends_on:
      wallbox-broker:
        condition: service_healthy
    environment:
      EVSWARM_BROKER: mqtt://wallbox-broker:1883
      EVSWARM_OUT: /runs/wallbox
      EVSWARM_LISTEN: 0.0.0.0:9000
      EVSWARM_WEB_LISTEN: 0.0.0.0:8080
      EVSWARM_CHARGER_PASSWORDS: "${CHARGERS:-garage}"
      EVSWARM_FORWARD: "${FORWARD:-}"
      EVSWARM_TIMEZONE: ${TIMEZONE:-Europe/Paris}
      EVSWARM_ENERGY_KWH: "${ENERGY_KWH:-20}"
      EVSWARM_POWER_KW: "${POWER_KW:-7.4}"
      EVSWARM_PHASES: "${PHASES:-1}"
      EVSWARM_DEPART: "${DEPART:-07:00}"
      EVSWARM_SITE_AMPS: "${SITE_AMPS:-}"
      EVSWARM_HOME_ASSISTANT: "${HOME_ASSISTANT:-false}"
      EVSWARM_SET: "${SET:-}"
      EVSWARM_HOST_NAMES: |
        /scenarios/=${FOLDER:-examples}/
        /runs/=runs/
        http://0.0.0.0:8080/=http://127.0.0.1:${WALLBOX_WEB_PORT:-8081}/
        ws://0.0.0.0:9000/=ws://${OCPP_HOST:-127.0.0.1}:${OCPP_PORT:-9000}/
        mqtt://wallbox-broker:1883=mqtt://127.0.0.1:${WALLBOX_MQTT_PORT:-1884}
    ports:
      - "${OCPP_HOST:-127.0.0.1}:${OCPP_PORT:-9000}:9000"
      - "127.0.0.1:${WALLBOX_WEB_PORT:-8081}:8080"
    healthcheck: *dashboard-answers
