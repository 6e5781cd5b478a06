"""Starts the gateway, or one of the things that a user might pick instead, on a simulated R-600."""

import json
import sys

from harness import BUILD, ROOT

# scripts/bench copies the peers here, beside their packages.
PEERS = BUILD / "peers"

DECODE = """
const r600 = global.get("r600");
if (!context.get("decode")) context.set("decode", r600.decoder());
const { reports, ended } = context.get("decode")(msg.payload);
return [reports.map((payload) => ({ payload })), ended ? { payload: r600.INVENTORY } : null];
"""


def node_red_flow(port, broker_port):
    """Serial in, one function, MQTT out. The serial node hands over what came within 1 ms."""
    def node(name, kind, wires=(), **fields):
        return {"id": name, "type": kind, "z": "flow", "x": 0, "y": 0, "wires": wires, **fields}

    return [
        {"id": "flow", "type": "tab"},
        {"id": "port", "type": "serial-port", "serialport": port, "serialbaud": "115200",
         "bin": "bin", "out": "time", "newline": "1", "addchar": ""},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": broker_port,
         "autoConnect": True, "protocolVersion": "4", "cleansession": True},
        node("start", "inject", [["write"]], once=True, onceDelay=2, payloadType="bin",
             payload="[160,4,255,137,1,211]"),
        node("read", "serial in", [["decode"]], serial="port"),
        node("decode", "function", [["publish"], ["write"]], func=DECODE, outputs=2),
        node("write", "serial out", serial="port"),
        node("publish", "mqtt out", broker="broker", topic="rfid/peer/door/tags", qos="1"),
    ]


def node_red(rig, sim):
    folder = rig.new_folder("node-red")
    flow = node_red_flow(sim.port, rig.default_broker().port)
    (folder / "flows.json").write_text(json.dumps(flow))
    (folder / "settings.js").write_text(
        "module.exports = {httpAdminRoot: false, httpNodeRoot: false, flowFile: 'flows.json',"
        " telemetry: {enabled: false},"
        f" functionGlobalContext: {{r600: require({json.dumps(str(PEERS / 'r600.js'))})}}}};")
    return rig.process(["node", PEERS / "node_modules/node-red/red.js", "--userDir", folder])


def script(*command, more=()):
    return lambda rig, sim: rig.process([*command, sim.port, rig.default_broker().port, *more])


def gateway(rig, sim):
    return rig.gateway({"readers": {"door": sim.reader_config()}})


OURS = "rfid2mqtt"
BATCHING = "Node, batching"
CONTENDERS = {
    OURS: gateway,
    BATCHING: script("node", PEERS / "script.js", more=["batch"]),
    "Node": script("node", PEERS / "script.js"),
    "Python": script(sys.executable, ROOT / "tests/bench/peers/script.py"),
    "Node-RED": node_red,
}
