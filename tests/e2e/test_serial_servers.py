"""Serial readers behind a serial server: RFC 2217, telnet where raw TCP was meant, and dialling."""

import json
import socket
import threading

import pytest

from harness import free_port, r600, run, ser2net, wait_for
from harness.drivers import DRIVERS, having
from harness.site import READER, reads_by_epc, simulate

RFC2217 = "telnet(rfc2217),"
# Telnet's command byte alone, doubled and before a command, and what a terminal does to a return.
EPCS = ["FF000000000000000000FFFF", "FFFB01FFFD2CFFFA2CFFF000", "0D000D0A0D0D000A11130304"]
NAMED = {driver.name: driver for driver in DRIVERS}
every_serial_driver = pytest.mark.parametrize("driver", having("is_serial"), ids=str)


def start(rig, subscriber, port, **block):
    gateway = rig.gateway({"readers": {READER: {"port": port, **block}}})
    return gateway, subscriber.wait_state("online", READER)


def assert_carries_every_byte(sim, subscriber):
    sim.resume(reads=30)
    sim.wait_reads(30)
    wait_for(lambda: reads_by_epc(subscriber.tags()) == reads_by_epc(sim.reads()), "every read")
    assert subscriber.epcs() == set(EPCS)
    if not NAMED[sim.driver].write_code:
        return
    sim.resume()
    subscriber.result("tag.write", {"epc": EPCS[0], "bank": "user", "data": "FFFF0D00FFF0"}, READER)
    assert sim.tags(index=0)[0]["user"].startswith("FFFF0D00FFF0")


@every_serial_driver
def test_rfc_2217_finds_the_baud_rate_and_carries_every_byte(rig, subscriber, driver):
    sim = simulate(rig, driver, tags=EPCS, paused=True, baud=driver.other_baud)
    _, status = start(rig, subscriber, f"rfc2217://{ser2net.serve(rig, sim, RFC2217, 4800)}",
                      driver=driver.name)
    assert status["baud"] == sim.status()["baud"] and "error" not in status
    assert_carries_every_byte(sim, subscriber)


@every_serial_driver
def test_a_server_that_dials_carries_every_byte(rig, subscriber, driver):
    sim = simulate(rig, driver, tags=EPCS, paused=True)
    port = free_port()
    rig.gateway({"readers": {READER: {"port": f"listen://127.0.0.1:{port}"}}})
    ser2net.dial(rig, sim, port, sim.status()["baud"])
    status = subscriber.wait_state("online", READER)
    assert status["driver"] == driver.name and not {"baud", "error"} & set(status)
    assert_carries_every_byte(sim, subscriber)


def test_detect_finds_driver_and_rate_of_a_reader_that_streams(rig):
    sim = simulate(rig, NAMED["d840"], baud=19200, options={"streaming": True}, rate=100)
    port = f"rfc2217://{ser2net.serve(rig, sim, RFC2217, 9600)}"
    assert json.loads(run("detect", port, status=0).stdout)["readers"]["reader1"] == {
        "driver": "d840", "port": port, "baud": 19200, "address": 0}


def test_the_server_follows_a_command_that_changes_the_rate(rig, subscriber):
    sim = simulate(rig, NAMED["r600"], tags=1, rate=50)
    port = f"rfc2217://{ser2net.serve(rig, sim, RFC2217, 9600)}"
    rig.gateway({"commands": {"allow": ["link"]},
                 "readers": {READER: {"port": port, "driver": "r600"}}})
    subscriber.wait_state("online", READER)
    subscriber.result("r600.set_baud", {"baud": 38400}, READER)
    subscriber.wait_epcs({sim.add()["epc"]})
    assert sim.status()["baud"] == subscriber.result("reader.info", reader=READER)["baud"] == 38400


@pytest.mark.parametrize("protocol, driver", [(RFC2217, "r600"), ("telnet,", "auto")])
def test_tcp_to_a_telnet_server_loses_nothing_and_says_what_to_write(rig, subscriber, protocol,
                                                                     driver):
    sim = simulate(rig, NAMED["r600"], tags=EPCS, paused=True)
    address = ser2net.serve(rig, sim, protocol, 115200)
    advice = f"tcp://{address} speaks telnet; write rfc2217://{address}"
    assert advice in run("detect", f"tcp://{address}", status=0).stderr
    gateway, status = start(rig, subscriber, f"tcp://{address}", driver=driver)
    assert advice in status["error"] and advice in gateway.log()
    assert_carries_every_byte(sim, subscriber)


@pytest.mark.parametrize("protocol, said", [("", "does not answer RFC 2217"),
                                            ("telnet,", "speaks telnet and refuses RFC 2217")])
def test_rfc_2217_to_another_kind_of_server_says_so(rig, protocol, said):
    address = ser2net.serve(rig, simulate(rig, NAMED["r600"]), protocol, 115200)
    error = run("detect", f"rfc2217://{address}", status=1).stderr
    assert said in error and f"write tcp://{address}" in error


def scripted_server(answers):
    """Answers each of those commands once, and returns its address and all that it was sent."""
    server = socket.create_server(("127.0.0.1", 0))
    received = bytearray()

    def serve():
        with server, server.accept()[0] as client:
            while data := client.recv(4096):
                received.extend(data)
                for command in [each for each in answers if bytes.fromhex(each) in received]:
                    client.sendall(bytes.fromhex(answers.pop(command)))

    threading.Thread(target=serve, daemon=True).start()
    return f"127.0.0.1:{server.getsockname()[1]}", received


def test_the_commands_are_those_of_the_rfc():
    hello = r600.frame("72 0109").hex()
    address, received = scripted_server({
        "FFFB2C": "FFFD2C FFFB01", "FFFA2C01 0001C200 FFF0": "FFFA2C65 0001C200 FFF0",
        "A003 FFFF 72EC": hello})
    run("detect", "--driver", "r600", f"rfc2217://{address}", status=0)
    # Binary both ways and the COM port; no echo; 8 bits, no parity, 1 stop bit, no flow control,
    # RTS on, 115200 baud; and the request, with its FF doubled.
    assert received == bytes.fromhex(
        "FFFB00 FFFD00 FFFB2C FFFA2C0208FFF0 FFFA2C0301FFF0 FFFA2C0401FFF0 FFFA2C0501FFF0"
        "FFFA2C050BFFF0 FFFA2C01 0001C200 FFF0 FFFE01 A003 FFFF 72EC")


def test_a_server_that_keeps_another_rate_is_not_believed_to_have_changed():
    address, _ = scripted_server({"FFFB2C": "FFFD2C", "FFFA2C01": "FFFA2C65 00002580 FFF0"})
    said = run("detect", "--baud", 57600, f"rfc2217://{address}", status=1).stderr
    assert "asked for 57600 baud and runs at 9600" in said
