# A whole system with no hardware: docker compose -f docker/compose.yaml up --build
# The dashboard prints the link to its page. The broker asks for no login, so both stay on localhost.

x-locked-down: &locked-down
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-tool: &tool
  <<: *locked-down
  build: { context: .., dockerfile: docker/Dockerfile, target: full }
  # The image's check looks for a gateway.
  healthcheck: { disable: true }

services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:${MQTT_PORT:-1883}:1883"]
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]

  door:
    <<: *tool
    entrypoint: [rfid2mqtt-sim]
    command: --driver r600 --tcp 0.0.0.0:4001 --seed 1 --tags 30 --spread --dwell-ms 20000 --rate 100

  shelf:
    <<: *tool
    entrypoint: [rfid2mqtt-sim]
    command: --driver d840 --tcp 0.0.0.0:4002 --seed 2 --tags 12 --rate 50

  gateway:
    <<: *locked-down
    build: { context: .., dockerfile: docker/Dockerfile, target: gateway }
    depends_on: [mosquitto, door, shelf]
    # For 1,024 network readers, each with a thread and at times a second.
    pids_limit: 4096
    environment:
      RFID2MQTT_CONFIG: /etc/rfid2mqtt/config.json
    volumes:
      - ./demo.json:/etc/rfid2mqtt/config.json:ro
      - state:/var/lib/rfid2mqtt

  dashboard:
    <<: *tool
    entrypoint: [rfid2mqtt-dashboard]
    command: --broker mqtt://mosquitto --listen 0.0.0.0:8080
    depends_on: [mosquitto]
    environment:
      RFID2MQTT_DASHBOARD_TOKEN: ${DASHBOARD_TOKEN:-}
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8080}:8080"]

volumes:
  state:
