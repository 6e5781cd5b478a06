# From the project's root:
#   docker build -f docker/Dockerfile -t rfid2mqtt .                       the gateway alone
#   docker build -f docker/Dockerfile -t rfid2mqtt:full --target full .    simulator and dashboard too

ARG BASE=debian:bookworm-slim

FROM ${BASE} AS toolchain
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        gcc libc6-dev cmake ninja-build pkg-config ca-certificates libpaho-mqtt-dev \
        libserialport-dev libcjson-dev libssl-dev libsqlite3-dev libmicrohttpd-dev

FROM toolchain AS build
COPY . /source
RUN cmake -S /source -B /build -G Ninja -DCMAKE_BUILD_TYPE=Release \
    && cmake --build /build \
    && sh /source/docker/make-root /roots/gateway /build/bin/rfid2mqtt \
    && sh /source/docker/make-root /roots/full /build/bin/*

FROM scratch AS settings
# Not RFID2MQTT_STATE_DIR, which would override a file's state_dir.
ENV PATH=/usr/bin STATE_DIRECTORY=/var/lib/rfid2mqtt
USER 10001
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s CMD ["rfid2mqtt", "health"]
ENTRYPOINT ["rfid2mqtt"]
CMD ["run"]

FROM settings AS full
COPY --from=build /roots/full /
VOLUME /var/lib/rfid2mqtt

FROM settings AS gateway
COPY --from=build /roots/gateway /
VOLUME /var/lib/rfid2mqtt
