/* The one file that names every driver. */
#include "readers/registry.h"

#include "readers/chafon_cf/driver.h"
#include "readers/d840/driver.h"
#include "readers/llrp/driver.h"
#include "readers/m100/driver.h"
#include "readers/mercury/driver.h"
#include "readers/mu/driver.h"
#include "readers/qr4431/driver.h"
#include "readers/r600/driver.h"
#include "readers/rf1y/driver.h"
#include "readers/swct/driver.h"

/* The commonest come first. A Mercury module takes the FF in r600's probe for the start of a long
 * frame, so two other probes give it time to drop that. */
const struct driver *const all_drivers[] = {
    &r600_driver, &mu_driver,          &m100_driver,         &mercury_driver,
    &d840_driver, &uhfreader18_driver, &uhfreader188_driver, &chafon_cf_driver,
    &swct_driver, &rf1y_driver,        &qr4431_driver,       &llrp_driver,
    NULL,
};
