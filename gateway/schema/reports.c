#include "gateway/schema/reports.h"

#include "gateway/output/registry.h"
#include "gateway/pipeline/config.h"

const struct param reports_block_keys[] = {
    {.type = PARAM_INCLUDE, .fields = report_timing_keys},
    {.type = PARAM_INCLUDE, .fields = output_format_keys},
    {.type = PARAM_INCLUDE, .fields = report_content_keys},
    {.type = PARAM_INCLUDE, .fields = output_reports_keys},
    {0},
};

const struct param reader_reports_block_keys[] = {
    {.type = PARAM_INCLUDE, .fields = reader_report_timing_keys},
    {.type = PARAM_INCLUDE, .fields = output_reader_format_keys},
    {.type = PARAM_INCLUDE, .fields = reader_report_content_keys},
    {.type = PARAM_INCLUDE, .fields = output_reports_keys},
    {0},
};

const struct param presence_block_keys[] = {
    {.type = PARAM_INCLUDE, .fields = presence_tracking_keys},
    {.type = PARAM_INCLUDE, .fields = output_presence_keys},
    {0},
};

enum status reports_check(const struct value *document, struct error *error) {
    if (pipeline_config_check(document, error) || output_check_config(document, error))
        return error->code;
    return STATUS_OK;
}
