#include "gateway/cli/cli.h"

static const struct subcommand subcommands[] = {
    {"run", cli_run, "Run the gateway"},
    {"check", cli_check, "Check a configuration, and with --connect its broker"},
    {"detect", cli_detect, "List serial ports, or find a reader's protocol, speed and address"},
    {"read", cli_read, "Show the tags that a reader sees, with no broker"},
    {"selftest", cli_selftest, "Try what the driver assumes of a reader, and leave a report"},
    {"decode", cli_decode, "Turn a reader's bytes into JSON lines"},
    {"call", cli_call, "Send one command, through the broker or straight to a reader"},
    {"fleet", cli_fleet, "List every gateway and reader, with state, version and overlays"},
    {"rollout", cli_rollout, "Publish an overlay, and show how each gateway took it"},
    {"encode", cli_encode, "Give blank tags their EPCs, passwords and locks, with a log"},
    {"describe", cli_describe, "List a driver's operations and settings"},
    {"health", cli_health, "Exit 0 while the gateway is alive"},
    {0},
};

int main(int argc, char **argv) {
    return cli_dispatch(subcommands, argc, argv);
}
