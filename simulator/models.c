/* The one file that names every model. */
#include "simulator/chafon_cf/model.h"
#include "simulator/d840/state.h"
#include "simulator/llrp/model.h"
#include "simulator/m100/model.h"
#include "simulator/mercury/model.h"
#include "simulator/model.h"
#include "simulator/mu/model.h"
#include "simulator/qr4431/model.h"
#include "simulator/r600/model.h"
#include "simulator/rf1y/model.h"
#include "simulator/swct/model.h"

const struct sim_model *const sim_models[] = {
    &sim_r600_model,
    &sim_mu_model,
    &sim_m100_model,
    &sim_mercury_model,
    &sim_d840_model,
    &sim_uhfreader18_model,
    &sim_uhfreader188_model,
    &sim_chafon_cf_model,
    &sim_swct_model,
    &sim_rf1y_model,
    &sim_qr4431_model,
    &sim_llrp_model,
    NULL,
};
