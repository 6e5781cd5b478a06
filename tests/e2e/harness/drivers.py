"""What each driver and its simulated reader can do, for the tests that run over all of them."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Driver:
    name: str
    modes: tuple            # of inventory
    settings: dict          # valid, and not what the simulated reader starts with
    is_serial: bool = True  # else it has only TCP, and its frames have no check
    other_baud: int = None  # one that the reader has besides the factory rate
    addresses: tuple = ()   # three that readers on one bus may have; none without addressing
    epc_bytes: range = range(0, 63, 2)  # the lengths that every mode can carry
    protocols: tuple = ()   # besides Gen2: "6b", "gb"
    reads_tid: bool = True  # inventory.tid
    has_sessions: bool = True
    has_target: bool = True  # where it has sessions
    antenna_events: bool = False  # it notices an antenna that is removed
    input_pin: int = None
    output_pins: tuple = ()
    has_temperature: bool = False
    write_code: str = None  # the command that tag.write sends; None if it cannot name a tag
    restart_ends_write: bool = False  # as outcome_unknown; otherwise the write is finished
    selects_by_tid: bool = False  # it can pick one of several tags that share an EPC
    refusals: tuple = ("access_denied", "tag_error")  # for a wrong password or locked memory
    streaming: dict = None  # simulator options under which it streams from the start
    # Among the simulator's settings, those that change by themselves, and those that are the
    # driver's own means and no user's choice.
    varying: tuple = ()
    drivers_own: tuple = ()
    decode_flags: tuple = ()  # what `decode` needs for the reference frames
    sim: dict = field(default_factory=dict)  # simulator keywords that every test needs

    def __str__(self):
        return self.name


DRIVERS = [
    Driver("r600", modes=("poll", "buffer"), other_baud=38400, addresses=(1, 2, 7),
           settings={"power_dbm": 17, "region": "etsi", "beeper": "round"}, protocols=("6b",),
           input_pin=1, output_pins=(3, 4), write_code="82", streaming={"streaming": True},
           antenna_events=True, has_temperature=True),
    Driver("d840", modes=("poll", "stream", "buffer"), other_baud=115200, addresses=(0, 2, 254),
           settings={"power_dbm": 17, "region": "etsi", "link_profile": 2, "beeper": "off"},
           protocols=("6b",), input_pin=1, output_pins=(1, 2), write_code="03",
           selects_by_tid=True, streaming={"streaming": True}, antenna_events=True,
           has_temperature=True, drivers_own=("q", "session", "target")),
    Driver("uhfreader18", modes=("poll", "stream"), other_baud=19200, addresses=(0, 2, 254),
           settings={"power_dbm": 17, "region": "etsi"}, epc_bytes=range(2, 63, 2),
           reads_tid=False, has_sessions=False, write_code="03", streaming={"streaming": True}),
    Driver("rf1y", modes=("poll", "stream"), other_baud=38400, selects_by_tid=True,
           settings={"power_dbm": 17, "region": "etsi", "session": 1, "beeper": "tag"},
           input_pin=3, output_pins=(1, 2), write_code="03", streaming={"streaming": True},
           antenna_events=True, has_temperature=True),
    Driver("qr4431", modes=("poll",), settings={"power_dbm": 17, "region": "fcc", "q": 2},
           reads_tid=False, write_code="03", selects_by_tid=True, antenna_events=True,
           drivers_own=("q", "session", "target", "power_dbm", "write_power_dbm", "antennas")),
    Driver("mu", modes=("poll", "stream", "buffer"), other_baud=9600, addresses=(1, 2, 200),
           settings={"power_dbm": 17, "region": "etsi", "session": 1}, protocols=("gb",),
           input_pin=1, output_pins=(3, 4), write_code="82", selects_by_tid=True,
           streaming={"streaming": True, "deaf_while_reading": True}, antenna_events=True,
           has_temperature=True),
    Driver("uhfreader188", modes=("poll", "stream"), other_baud=19200, addresses=(0, 2, 254),
           settings={"power_dbm": 17, "region": "etsi"}, epc_bytes=range(2, 63, 2),
           reads_tid=False, write_code="03", streaming={"streaming": True},
           has_target=False, drivers_own=("q", "session")),
    Driver("m100", modes=("poll", "stream"), other_baud=38400, reads_tid=False,
           settings={"power_dbm": 17, "region": "etsi", "q": 5}, input_pin=1, output_pins=(3, 4),
           write_code="49", selects_by_tid=True, streaming={"streaming": True},
           varying=("channel", "frequency_khz", "rounds_left"), drivers_own=("select",)),
    Driver("mercury", modes=("poll", "stream", "buffer"), other_baud=38400,
           settings={"power_dbm": 17, "region": "etsi", "session": 1}, epc_bytes=range(2, 63, 2),
           input_pin=1, output_pins=(3, 4), write_code="24", selects_by_tid=True,
           streaming={"streaming": True}, antenna_events=True, has_temperature=True,
           restart_ends_write=True,
           drivers_own=("protocol", "read_filter", "unique_by_antenna", "unique_by_data",
                        "highest_rssi")),
    Driver("chafon_cf", modes=("poll", "stream"), other_baud=38400, addresses=(0, 2, 254),
           settings={"power_dbm": 17, "region": "etsi", "q": 5, "beeper": "off"}, reads_tid=False,
           output_pins=(1, 2), write_code="04", streaming={"streaming": True}),
    Driver("swct", modes=("poll", "stream"), other_baud=38400, addresses=(0, 2, 254),
           settings={"power_dbm": 17, "region": "etsi", "beeper": "off"}, reads_tid=False,
           has_sessions=False, output_pins=(1,), streaming={"streaming": True}),
    Driver("llrp", modes=("poll", "stream"), is_serial=False,
           settings={"power_dbm": 17, "link_profile": 2}, input_pin=1, output_pins=(1, 2),
           write_code="0156", selects_by_tid=True, streaming={"streaming": True},
           antenna_events=True, sim={"antennas": 2}, has_temperature=True, restart_ends_write=True,
           drivers_own=("session", "search_mode", "filters", "antennas")),
]

NAMED = {driver.name: driver for driver in DRIVERS}
MODES = [(driver, mode) for driver in DRIVERS for mode in driver.modes]


def having(ability):
    """The drivers for which that field is set."""
    return [driver for driver in DRIVERS if getattr(driver, ability)]


def settings_of(sim, *left_out):
    """The simulator's settings, but for those that change by themselves and those named."""
    return {key: value for key, value in sim.settings().items()
            if key not in NAMED[sim.driver].varying + left_out}


def lasting_state(sim):
    """All that detection must leave alone."""
    status = {**sim.status(), "settings": settings_of(sim)}
    kept = ("address", "baud", "outputs", "settings", "flash_writes", "reboots")
    return {key: status.get(key) for key in kept}, sim.tags()


def ports_of(driver):
    return ["pty", "tcp"] if driver.is_serial else ["tcp"]
