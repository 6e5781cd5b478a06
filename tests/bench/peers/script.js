// An R-600 to MQTT in Node: one message a read, or with "batch" as the gateway does by default.
"use strict";

const mqtt = require("mqtt");
const { SerialPort } = require("serialport");
const { INVENTORY, decoder } = require("./r600");

const BATCH_MS = 50;
const FULL_BATCH = 96; // about 16 KB
const MAX_IN_FLIGHT = 2000;

const [path, brokerPort, style] = process.argv.slice(2);
const client = mqtt.connect(`mqtt://127.0.0.1:${brokerPort}`);
let inFlight = 0;
let batch = [];
let timer = null;
let port = null;

function publish(value) {
  if (++inFlight >= MAX_IN_FLIGHT) port.pause();
  client.publish("rfid/peer/door/tags", JSON.stringify(value), { qos: 1 }, () => {
    if (--inFlight < MAX_IN_FLIGHT / 2 && port.isPaused()) port.resume();
  });
}

function flush() {
  clearTimeout(timer);
  timer = batch.length ? setTimeout(flush, BATCH_MS) : null;
  if (batch.length) publish({ kind: "tags", gateway: "peer", reader: "door", tags: batch });
  batch = [];
}

function addToBatch(report) {
  batch.push(report);
  if (!timer || batch.length >= FULL_BATCH) flush();
}

client.once("connect", () => {
  const decode = decoder();
  client.stream.setNoDelay(true);
  port = new SerialPort({ path, baudRate: 115200 }, () => port.write(INVENTORY));
  port.on("data", (chunk) => {
    const { reports, ended } = decode(chunk);
    if (ended) port.write(INVENTORY);
    reports.forEach(style === "batch" ? addToBatch : publish);
  });
});
process.on("SIGTERM", () => process.exit(0));
