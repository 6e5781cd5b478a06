/* The former names of gateway/remote/trial.h, for reader_binding.c. */
#pragma once

#include "gateway/remote/trial.h"

#define trial_result trial
#define trial_result_expect(trial, subject) trial_expect(trial, subject, 0)
#define trial_result_report trial_report
