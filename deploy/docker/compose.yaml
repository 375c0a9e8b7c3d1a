# The example town in real time, with InfluxDB and Grafana. A demonstration, not a plant.
#
#   export PUMPWRIGHT_TOKEN=$(openssl rand -hex 24)
#   docker compose -f deploy/docker/compose.yaml up --build
#
# The dashboard is at http://127.0.0.1:8470 and Grafana at http://127.0.0.1:3000.
# Log in to either as admin, with the token as the password.
name: pumpwright

x-pumpwright: &pumpwright
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  plant:
    <<: *pumpwright
    command: [pumpwright, plant]
    ports: ["127.0.0.1:8470:8470"] # the daemon's, which shares this network

  daemon:
    <<: *pumpwright
    network_mode: service:plant # the simulated PLCs listen on loopback only
    command:
      - sh
      - -c
      - >-
        cp /town/town.inp /tmp/
        && cat /town/town.toml /town-additions.toml > /tmp/site.toml
        && exec pumpwright run /tmp/site.toml
    environment:
      PUMPWRIGHT_TOKEN: ${PUMPWRIGHT_TOKEN:?set it to 16 or more random characters}
    volumes:
      - ../../service/examples/town:/town:ro
      - ./town-additions.toml:/town-additions.toml:ro
      - journal:/var/lib/pumpwright
    healthcheck:
      test: [CMD, pumpwright, status, /tmp/site.toml]
      interval: 60s
      start_period: 60s

  influxdb:
    image: influxdb:1.8
    environment:
      INFLUXDB_DB: pumpwright
      INFLUXDB_REPORTING_DISABLED: "true"
    volumes: [influxdb:/var/lib/influxdb]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${PUMPWRIGHT_TOKEN}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/pumpwright/dashboard.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboard.json:/etc/grafana/pumpwright/dashboard.json:ro
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

volumes:
  journal:
  influxdb:
