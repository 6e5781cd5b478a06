/* The one file that names every model. */
#include "readers/sim/model.h"

const struct sim_model *const sim_models[] = {
    NULL,
};
