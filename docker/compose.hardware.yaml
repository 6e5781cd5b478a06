# One real reader on a USB adapter, which may be unplugged, or absent at the start:
#   READER_PORT=/dev/serial/by-id/usb-... BROKER_URL=mqtt://broker.example.com \
#       docker compose -f docker/compose.hardware.yaml up --build --detach

services:
  rfid2mqtt:
    build: { context: .., dockerfile: docker/Dockerfile, target: gateway }
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # For 1,024 network readers, each with a thread and at times a second.
    pids_limit: 4096
    environment:
      RFID2MQTT_PORT: ${READER_PORT:?name the serial port}
      RFID2MQTT_BROKER: ${BROKER_URL:?name the broker}
      RFID2MQTT_ID: ${GATEWAY_ID:-}
    # `devices:` would copy one node at the start, and that goes stale with the first unplugging.
    # This shows the host's nodes as they come and go, and the rules say which may be opened.
    volumes:
      - /dev:/dev:ro
      - hardware-state:/var/lib/rfid2mqtt
    device_cgroup_rules:
      - c 188:* rw # ttyUSB
      - c 166:* rw # ttyACM
    # The host's group for serial ports: getent group dialout
    group_add: ["${DIALOUT_GID:-20}"]

volumes:
  hardware-state:
