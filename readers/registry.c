/* The one file that names every driver. */
#include "readers/registry.h"

#include "readers/d840/driver.h"
#include "readers/llrp/driver.h"
#include "readers/mu/driver.h"
#include "readers/qr4431/driver.h"
#include "readers/r600/driver.h"
#include "readers/rf1y/driver.h"

const struct driver *const all_drivers[] = {
    &r600_driver, &mu_driver,     &d840_driver, &uhfreader18_driver,
    &rf1y_driver, &qr4431_driver, &llrp_driver, NULL,
};
