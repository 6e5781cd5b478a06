/* The one file that names every model. */
#include "readers/sim/d840/d840.h"
#include "readers/sim/model.h"
#include "readers/sim/mu/model.h"
#include "readers/sim/qr4431/model.h"
#include "readers/sim/r600/model.h"
#include "readers/sim/rf1y/model.h"

const struct sim_model *const sim_models[] = {
    &sim_r600_model,   &sim_mu_model, &sim_d840_model, &sim_uhfreader18_model, &sim_rf1y_model,
    &sim_qr4431_model, NULL,
};
