// R-600 real-time inventory, for the Node script and the Node-RED flow.
"use strict";

const INVENTORY = Buffer.from("A004FF8901D3", "hex");

function report(frame, seq, time) {
  const channel = frame[4] >> 2;
  const rssi = frame[frame.length - 2] & 0x7f;
  return {
    seq,
    time,
    epc: frame.toString("hex", 7, frame.length - 2).toUpperCase(),
    pc: frame.toString("hex", 5, 7).toUpperCase(),
    antenna: (frame[4] & 3) + 1,
    rssi_dbm: rssi - (rssi >= 90 ? 129 : 130),
    rssi_raw: rssi,
    frequency_khz: (channel < 7 ? 865000 : 898500) + 500 * channel,
    count: 1,
  };
}

function isSound(frame) {
  let sum = 0;
  for (let i = 0; i < frame.length; i++) sum += frame[i];
  return frame[0] === 0xa0 && (sum & 0xff) === 0;
}

// Returns a function from the next bytes to their reports, and whether a round has ended.
function decoder() {
  let pending = Buffer.alloc(0);
  let seq = 0;
  return (chunk) => {
    const bytes = pending.length ? Buffer.concat([pending, chunk]) : chunk;
    const time = new Date().toISOString();
    const found = { reports: [], ended: false };
    let at = 0;
    while (at + 1 < bytes.length && (bytes[at] !== 0xa0 || at + bytes[at + 1] + 2 <= bytes.length)) {
      const frame = bytes.subarray(at, at + bytes[at + 1] + 2);
      if (!isSound(frame)) {
        at += 1;
        continue;
      }
      at += frame.length;
      if (frame[1] === 4 || frame[1] === 10) found.ended = true;
      else found.reports.push(report(frame, ++seq, time));
    }
    pending = bytes.subarray(at);
    return found;
  };
}

module.exports = { INVENTORY, decoder };
