"""The configuration file, through `check` and `run`."""

import json
import re
import subprocess

import pytest

from harness import ROOT, program, run

CLEAN = """{
  "gateway": {"id": "dock-1", "state_dir": "state"},
  "mqtt": {"url": "mqtt://127.0.0.1:1", "username": "Zoë", "password": "hunter2"},
  "readers": {
    "door": {"driver": "r600", "port": "/dev/ttyUSB0", "baud": 115200,
             "settings": {"region": "etsi", "antennas": [1, 2]}}
  }
}
"""


def check(folder, content, status=0, command="check", env=None):
    path = folder / "dock.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return run(command, "-c", path, status=status, env=env)


def effective(folder, content, env=None):
    return json.loads(check(folder, content, env=env).stdout)


def test_an_access_token_given_as_the_user_name_is_hidden(tmp_path):
    done = check(tmp_path, CLEAN.replace('"username": "Zoë", "password"',
                                         '"profile": "thingsboard", "username"'))
    assert json.loads(done.stdout)["mqtt"]["password"] == "********"
    assert "hunter2" not in done.stdout + done.stderr


def test_check_prints_defaults_and_hides_secrets_and_writes_nothing(tmp_path):
    done = check(tmp_path, CLEAN.replace("mqtt://127.0.0.1:1", "ws://127.0.0.1:1/m?token=hunter2"))
    config = json.loads(done.stdout)
    assert config["outbox"] == {"max_mb": 256, "sync_ms": 250, "when_full": "drop_oldest"}
    assert config["mqtt"]["prefix"] == "rfid"
    assert config["remote"]["enabled"] and not config["remote"]["broker"]
    assert config["mqtt"]["password"] == "********"
    assert "hunter2" not in done.stdout + done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["dock.json"]


SAVED_AS = {
    "notepad": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
    "powershell": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "big-endian": b"\xfe\xff" + CLEAN.encode("utf-16-be"),
    "comments": "// the dock\n" + CLEAN.replace('"door":', '/* north */ "door": // "x"\n'),
    "commas": CLEAN.replace("2]}}", "2,],},},").rstrip(),
    "loose": CLEAN.replace("115200", '"115200"').replace("etsi", "ETSI").replace("r600", "R600"),
    "pasted": CLEAN.replace("  ", "\u00a0\t"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_equals_a_clean_one(tmp_path, way):
    assert effective(tmp_path, SAVED_AS[way]) == effective(tmp_path, CLEAN)


WRONG = [
    ('"baud"', '"buad"', 5, ["readers.door.buad", "unknown key", '"baud"']),
    ('"readers"', '"reader"', 4, ["unknown key", '"readers"']),
    ('"baud": 115200', '"baud": 1, "baud": 2', 5, ["readers.door.baud", "repeated"]),
    ("115200", '"fast"', 5, ["readers.door.baud", "whole number"]),
    ('"region": "etsi"', '"power_dbm": 99', 6, ["readers.door.settings.power_dbm", " to "]),
    ("r600", "r700", 5, ["readers.door.driver", "r600"]),
    ('"port": "/dev/ttyUSB0", ', "", 5, ["readers.door.port", "required"]),
    ('"url": "mqtt://127.0.0.1:1", ', "", 3, ["mqtt.url", "required"]),
    ("/dev/ttyUSB0", "tcp://u:hunter2@127.0.0.1:1", 5, ["readers.door.port", "login"]),
    ('"url"', '"prefix": "$SYS/rfid", "url"', 3, ["mqtt.prefix", "belong to the broker"]),
    ("mqtt://", "http://", 3, ["mqtt.url", "mqtts"]),
    ('"password": "hunter2"', '"password_file": "none"', 3, ["mqtt.password_file", "No such"]),
    ('"hunter2"', '["hunter2"]', 3, ["mqtt.password"]),
    ('"hunter2"', "hunter2", 3, ["double quotes"]),
    ("hunter2", "${NOT_SET_ANYWHERE}", 3, ["mqtt.password", "NOT_SET_ANYWHERE"]),
    ("dock-1", "dock/1", 2, ["gateway.id", "letters"]),
    ('"id": "dock-1"', '"groups": ["a", "#"]', 2, ["gateway.groups", "letters"]),
    ('"door"', '"status"', 5, ["readers.status", "topic"]),
    ('"door"', '"a+b"', 5, ["a+b", "letters"]),
    ('"state"},', '"state"}', 2, ["comma"]),
]


@pytest.mark.parametrize("old, new, line, words", WRONG)
@pytest.mark.parametrize("command", ["check", "run"])
def test_a_wrong_file_exits_2_with_file_line_key_and_cause(tmp_path, command, old, new, line,
                                                           words):
    done = check(tmp_path, CLEAN.replace(old, new), status=2, command=command)
    for word in [f"dock.json:{line}: ", *words]:
        assert word in done.stderr
    assert "hunter2" not in done.stderr
    assert not done.stdout and not (tmp_path / "state").exists()


def test_what_is_no_configuration_is_refused(tmp_path):
    assert "empty" in check(tmp_path, "", status=2).stderr
    assert "object" in check(tmp_path, "[]", status=2).stderr
    assert "none.json" in run("check", "-c", tmp_path / "none.json", status=2).stderr
    assert "directory" in run("check", "-c", tmp_path, status=2).stderr


def test_variables_are_expanded(tmp_path):
    content = CLEAN.replace("dock-1", "${SITE}-${DOOR:-7}").replace("115200", '"${BAUD}"')
    config = effective(tmp_path, content, env={"SITE": "oslo", "BAUD": "38400"})
    assert config["gateway"]["id"] == "oslo-7"
    assert config["readers"]["door"]["baud"] == 38400


def test_relative_paths_start_at_the_file_and_those_of_flags_do_not(tmp_path):
    folder = tmp_path / "etc"
    folder.mkdir()
    (folder / "dock.json").write_text(CLEAN.replace("/dev/ttyUSB0", "./tty"))
    (tmp_path / "secret").write_text("x")
    config = json.loads(run("check", "-c", "etc/dock.json", "--password-file", "secret",
                            cwd=tmp_path, status=0).stdout)
    assert config["gateway"]["state_dir"] == str(folder / "state")
    assert config["readers"]["door"]["port"] == str(folder / "tty")
    assert config["mqtt"]["password_file"] == str(tmp_path / "secret")
    assert "password" not in config["mqtt"]


def test_flags_override_variables_which_override_the_file(tmp_path):
    env = {"RFID2MQTT_ID": "from-variable", "RFID2MQTT_BROKER": ""}
    assert effective(tmp_path, CLEAN, env)["gateway"]["id"] == "from-variable"
    done = run("check", "-c", tmp_path / "dock.json", "--id", "from-flag", env=env, status=0)
    assert json.loads(done.stdout)["gateway"]["id"] == "from-flag"


def test_the_state_folder_has_defaults(tmp_path):
    content = CLEAN.replace(', "state_dir": "state"', "")
    env = {"STATE_DIRECTORY": f"{tmp_path}/a:/b", "XDG_STATE_HOME": tmp_path}
    assert effective(tmp_path, content, env)["gateway"]["state_dir"] == f"{tmp_path}/a"
    env["STATE_DIRECTORY"] = None
    assert effective(tmp_path, content, env)["gateway"]["state_dir"] == f"{tmp_path}/rfid2mqtt"


@pytest.mark.parametrize("name, status", [("dock-9.example", 0), ("Dock 9", 2)])
def test_the_id_defaults_to_the_certificates_common_name(tmp_path, name, status):
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj",
                    f"/CN={name}", "-keyout", "key.pem", "-out", "cert.pem"],
                   cwd=tmp_path, check=True, capture_output=True)
    done = check(tmp_path, json.dumps({"mqtt": {
        "url": "mqtts://127.0.0.1:1", "tls": {"cert_file": "cert.pem", "key_file": "key.pem"}},
        "gateway": {"state_dir": "state"}}), status)
    if status:
        assert "set gateway.id" in done.stderr
    else:
        assert json.loads(done.stdout)["gateway"]["id"] == name


@pytest.mark.parametrize("name", ["minimal", "full"])
def test_the_examples_are_valid(tmp_path, name):
    done = run("check", "-c", ROOT / "config" / "examples" / f"{name}.json",
               "--state-dir", tmp_path, status=0)
    assert "door" in json.loads(done.stdout)["readers"]


def test_the_key_reference_is_fresh():
    done = subprocess.run([ROOT / "scripts" / "config-reference", "--check", program()],
                          capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_subcommand_has_help_and_version():
    commands = re.findall(r"^  (\w+)  ", run("--help", status=0).stdout, re.MULTILINE)
    assert {"run", "check", "health"} <= set(commands)
    version = run("--version", status=0).stdout
    assert re.fullmatch(r"rfid2mqtt \d+\.\d+\.\d+\n", version)
    for command in commands:
        assert f"Usage: rfid2mqtt {command}" in run(command, "--help", status=0).stdout
        assert run(command, "--version", status=0).stdout == version


@pytest.mark.parametrize("words, hint", [
    ([], "Usage"), (["chekc"], "'check'"), (["run"], "--broker"), (["run", "--port", "x"], "-c"),
    (["run", "-c", "x", "--log-level", "loud"], "warning"), (["check", "--nope"], "--nope"),
])
def test_wrong_usage_exits_2(words, hint):
    done = run(*words, status=2)
    assert hint in done.stderr and not done.stdout
