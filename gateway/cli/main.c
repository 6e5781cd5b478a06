#include "gateway/cli/cli.h"

static const struct subcommand subcommands[] = {
    {0},
};

int main(int argc, char **argv) {
    return cli_dispatch(subcommands, argc, argv);
}
