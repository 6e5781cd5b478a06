"""`rfid2mqtt-dashboard`, as an HTTP client sees it."""

import collections
import http.client
import json
import threading

import pytest

from .fleet import PASSWORD
from .process import Process, program
from .waiting import TIMEOUT_S, free_port, wait_for

TOKEN = "a-token-for-tests"
SGTIN = "3074257BF7194E4000001A85"
OTHER = "111122223333444455556666"
MARKUP = "<img src=x onerror=alert(1)>"

in_both_browsers = pytest.mark.parametrize("page", ["chromium", "firefox"], indirect=True)

Response = collections.namedtuple("Response", "status headers text json")


class Dashboard(Process):
    """`args` are its flags besides --listen. With `tls`, an SSLContext, it is asked over HTTPS."""

    def __init__(self, folder, args, token=TOKEN, env=None, tls=None):
        self.port = free_port()
        self.token = token
        self.tls = tls
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        super().__init__(
            [program("rfid2mqtt-dashboard"), "--listen", f"127.0.0.1:{self.port}", *args],
            folder / "dashboard.log", {"RFID2MQTT_DASHBOARD_TOKEN": token, **(env or {})})

    def start(self):
        """Returns once it listens, with what it printed in `link`."""
        super().start()
        self.link = self.wait_log(r"(?m)^(https?://\S+)\n")[1]
        return self

    def open(self, path, body=None, method=None, **headers):
        """An unread response. A header such as Host replaces the usual one, and None removes it."""
        more = {"context": self.tls} if self.tls else {}
        kind = http.client.HTTPSConnection if self.tls else http.client.HTTPConnection
        connection = kind("127.0.0.1", self.port, timeout=TIMEOUT_S, **more)
        headers = {"Authorization": f"Bearer {self.token}", "Connection": "close", **headers}
        connection.request(method or ("GET" if body is None else "POST"), path,
                           json.dumps(body) if isinstance(body, dict) else body,
                           {name: value for name, value in headers.items() if value is not None})
        return connection.getresponse()

    def request(self, path, body=None, method=None, **headers):
        with self.open(path, body, method, **headers) as response:
            text = response.read().decode()
        is_json = response.headers["Content-Type"] == "application/json"
        return Response(response.status, response.headers, text, is_json and json.loads(text))

    def command(self, op, args=None, gateway="gw", **fields):
        return self.request("/api/command", {"gateway": gateway, "op": op, "args": args, **fields})

    def roll_out(self, config=None, **fields):
        """To the group "warehouse", unless a gateway or another group is named."""
        owner = {} if "gateway" in fields else {"group": "warehouse"}
        return self.request("/api/overlay", {**owner, "config": config, **fields})

    def gateways(self):
        return {one["gateway"]: one for one in self.request("/api/fleet").json["gateways"]}

    def wait_gateway(self, accepts=lambda gateway: gateway["state"] == "online", name="gw"):
        return wait_for(lambda: [one for key, one in self.gateways().items()
                                 if key == name and accepts(one)],
                        lambda: f"a change in {self.gateways().get(name)}")[0]

    def wait_reader(self, state="online", name="door", gateway="gw"):
        def accepts(one):
            return one["readers"].get(name, {}).get("state") == state

        return self.wait_gateway(accepts, gateway)["readers"][name]

    def wait_broker(self, connected=True):
        wait_for(lambda: self.request("/api/fleet").json["broker"]["connected"] == connected,
                 f"the dashboard's connection to be {connected}")
        return self

    def metrics(self):
        """Each sample's value by its name and labels, as they are written."""
        samples = [line.rpartition(" ") for line in self.request("/metrics").text.split("\n")
                   if line and not line.startswith("#")]
        return {name: float(value) for name, _, value in samples}


def start_dashboard(rig, *args, broker=True, **more):
    """On the rig's default broker, unless broker=False."""
    flags = ["--broker", rig.default_broker().url] if broker else []
    return rig.launch(Dashboard(rig.new_folder("dashboard"), [*flags, *args], **more))


def dashboard_as(rig, user, version="5"):
    """Behind the access rules of fleet.guarded_broker()."""
    file = rig.new_folder("login") / "dashboard.json"
    file.write_text(json.dumps({"mqtt": {"username": user, "password": PASSWORD,
                                         "version": version}}))
    return start_dashboard(rig, "-c", file).wait_broker()


def start_door(rig, dashboard, driver="r600", sim=None, reader=None, **config):
    """The gateway "gw" with a reader "door", as a pair, once the dashboard sees them online."""
    sim = rig.simulator(driver, **{"tags": [SGTIN, OTHER], "rate": 40, **(sim or {})})
    gateway = rig.gateway({"readers": {"door": sim.reader_config(**(reader or {}))}, **config})
    dashboard.wait_reader()
    return sim, gateway


class Events:
    """Reads a response of /api/events in the background."""

    def __init__(self, response):
        assert response.status == 200
        self._response = response
        self._events = []
        self._stopping = False
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def _read(self):
        with self._response as response:
            while not self._stopping and (name := response.readline()):
                data, _ = response.readline(), response.readline()
                self._events.append((name.decode().split()[1], json.loads(data[len("data: "):])))

    def named(self, name):
        return [data for kind, data in list(self._events) if kind == name]

    def wait(self, name, accepts=lambda data: True):
        return wait_for(lambda: [data for data in self.named(name) if accepts(data)],
                        lambda: f"a {name} event; the last: {self._events[-2:]}")[0]

    def stop(self):
        self._stopping = True
        self._thread.join(TIMEOUT_S)


def health(gateway, readers, stream="s1", **more):
    """The health message of a gateway that exists only on the broker."""
    return {"state": "online", "gateway": gateway, "stream": stream, "version": "0.1.0",
            "health_s": 3600, "reads_per_s": 0, "outbox": {"depth": 0, "disk": "ok"},
            "readers": readers, **more}


def publish_all(subscriber, messages, retain=False):
    """Pairs of topic and JSON, without waiting for each in turn."""
    sent = [subscriber.client.publish(topic, json.dumps(payload), qos=1, retain=retain)
            for topic, payload in messages]
    wait_for(lambda: all(one.is_published() for one in sent), "the broker to take them all")


def wait_subscribed(subscriber, dashboard):
    """Returns once the dashboard's subscriptions are in force."""
    def heard():
        subscriber.publish("rfid/probe/health", health("probe", {}))
        return "probe" in dashboard.gateways()

    wait_for(heard, "the dashboard to subscribe")
    subscriber.publish("rfid/probe/status", "")
    wait_for(lambda: "probe" not in dashboard.gateways(), "the dashboard to forget the probe")
