#include "readers/core/session.h"

#include "base/text.h"
#include "readers/core/driver.h"

static enum session_use use_of(const struct driver *driver, const struct inventory_plan *plan) {
    if (plan->protocol == PROTOCOL_6B || plan->protocol == PROTOCOL_GB)
        return SESSION_UNUSED;
    return driver && driver->session_use ? driver->session_use(plan) : SESSION_ANY_TARGET;
}

static int session_of(const struct value *settings, const struct value *own) {
    return (int)value_int(settings, "session", value_int(own, "session", 0));
}

const char *session_default_target(const struct driver *driver, const struct inventory_plan *plan,
                                   const struct value *settings, const struct value *own) {
    if (value_get(settings, "target") || use_of(driver, plan) == SESSION_UNUSED)
        return NULL;
    if (session_of(settings, own) != 0)
        return "ab";
    return choice_code(target_choices, own, "target", TARGET_A) == TARGET_B ? "a" : NULL;
}

char *session_warning(const struct driver *driver, const struct inventory_plan *plan,
                      const struct value *settings, const struct value *own) {
    enum session_use use = use_of(driver, plan);
    int session = session_of(settings, own);
    int target = choice_code(target_choices, settings, "target", TARGET_AB);
    if (use == SESSION_UNUSED || (use == SESSION_ANY_TARGET && target == TARGET_AB))
        return NULL;
    if (target == TARGET_B && use != SESSION_TARGET_A)
        return text_copy("with target b, a tag answers only once another reader has read it, so "
                         "standing tags go unread and depart; leave settings.target out");
    if (session == 0)
        return NULL;
    const char *effect =
        session == 1 ? "only every few seconds, and may depart" : "only once, and then departs";
    if (use == SESSION_ANY_TARGET)
        return text_format("in session %d with target a, a standing tag is read %s; leave "
                           "settings.target out",
                           session, effect);
    if (plan->mode != MODE_STREAM)
        return text_format("a %s reader cannot alternate its target, so in session %d a standing "
                           "tag is read %s; use session 0",
                           driver->name, session, effect);
    return text_format("a %s reader cannot alternate its target while it streams, so in session %d "
                       "a standing tag is read %s; use session 0, or mode poll and no target",
                       driver->name, session, effect);
}
