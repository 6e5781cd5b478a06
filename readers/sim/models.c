/* The one file that names every model. */
#include "readers/sim/model.h"
#include "readers/sim/mu/model.h"
#include "readers/sim/r600/model.h"

const struct sim_model *const sim_models[] = {
    &sim_r600_model,
    &sim_mu_model,
    NULL,
};
