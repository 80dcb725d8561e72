# Runs minewatch with its broker, database and dashboards. docs/installing/grafana.md explains how to use it.
# Neither the broker nor the database asks for a login, so only this computer can reach the ports below.
name: minewatch

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./config/compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  influxdb:
    image: influxdb:1.11
    restart: unless-stopped
    ports: ["127.0.0.1:8086:8086"]
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./config/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./config/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards/minewatch:ro
      - grafana:/var/lib/grafana

  minewatch:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on: [mosquitto, influxdb]
    ports: ["127.0.0.1:8750:8750"]
    volumes:
      - ./config/compose:/etc/minewatch:ro
      - state:/var/lib/minewatch
      - cache:/var/cache/minewatch

volumes:
  mosquitto:
  influxdb:
  grafana:
  state:
  cache:
