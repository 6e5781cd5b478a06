/* The layout of every message and parameter that the simulated reader takes from a host. */
#include "base/memory.h"
#include "simulator/llrp/codec.h"

/* clang-format off */
#define NUMBER(label, width) {.name = (label), .bits = (width)}
#define UP_TO(label, width, limit) {.name = (label), .bits = (width), .max = (limit)}
#define ID(label, width) {.name = (label), .bits = (width), .is_id = true}
#define VECTOR(label, width) {.name = (label), .bits = 16, .item_bits = (width)}
#define RESERVED(width) {.bits = (width)}
#define PROTOCOL {.name = "ProtocolID", .bits = 8, .is_id = true, .max = LLRP_GEN2}

#define ONE(type) {(type), 1, 1}
#define OPTIONAL(type) {(type), 0, 1}
#define ANY(type) {(type), 0, 0}
#define SOME(type) {(type), 1, 0}
/* clang-format on */

#define MEMORY_FIELDS                                                                              \
    ID("OpSpecID", 16), NUMBER("AccessPassword", 32), NUMBER("MB", 2), RESERVED(6),                \
        NUMBER("WordPointer", 16)

static const struct sim_llrp_layout messages[] = {
    {LLRP_GET_READER_CAPABILITIES,
     "GET_READER_CAPABILITIES",
     {UP_TO("RequestedData", 8, 4)},
     {ANY(LLRP_IMPINJ_REQUESTED_DATA)}},
    {LLRP_GET_READER_CONFIG,
     "GET_READER_CONFIG",
     {NUMBER("AntennaID", 16), UP_TO("RequestedData", 8, 11), NUMBER("GPIPortNum", 16),
      NUMBER("GPOPortNum", 16)},
     {ANY(LLRP_IMPINJ_REQUESTED_DATA)}},
    {LLRP_SET_READER_CONFIG,
     "SET_READER_CONFIG",
     {NUMBER("ResetToFactoryDefault", 1), RESERVED(7)},
     {OPTIONAL(LLRP_EVENT_SPEC), ANY(LLRP_ANTENNA_PROPERTIES), ANY(LLRP_ANTENNA_CONFIGURATION),
      OPTIONAL(LLRP_RO_REPORT_SPEC), OPTIONAL(LLRP_ACCESS_REPORT_SPEC),
      OPTIONAL(LLRP_KEEPALIVE_SPEC), ANY(LLRP_GPO_WRITE_DATA), ANY(LLRP_GPI_STATE),
      OPTIONAL(LLRP_EVENTS_AND_REPORTS), OPTIONAL(LLRP_IMPINJ_REGION), ANY(LLRP_IMPINJ_DEBOUNCE),
      OPTIONAL(LLRP_IMPINJ_LINK_MONITOR), OPTIONAL(LLRP_IMPINJ_REPORT_BUFFERING)}},
    {LLRP_CLOSE_CONNECTION, .name = "CLOSE_CONNECTION"},
    {LLRP_ADD_ROSPEC, "ADD_ROSPEC", .children = {ONE(LLRP_ROSPEC)}},
    {LLRP_DELETE_ROSPEC, "DELETE_ROSPEC", .fields = {NUMBER("ROSpecID", 32)}},
    {LLRP_START_ROSPEC, "START_ROSPEC", .fields = {ID("ROSpecID", 32)}},
    {LLRP_STOP_ROSPEC, "STOP_ROSPEC", .fields = {ID("ROSpecID", 32)}},
    {LLRP_ENABLE_ROSPEC, "ENABLE_ROSPEC", .fields = {NUMBER("ROSpecID", 32)}},
    {LLRP_DISABLE_ROSPEC, "DISABLE_ROSPEC", .fields = {NUMBER("ROSpecID", 32)}},
    {LLRP_GET_ROSPECS, .name = "GET_ROSPECS"},
    {LLRP_ADD_ACCESSSPEC, "ADD_ACCESSSPEC", .children = {ONE(LLRP_ACCESS_SPEC)}},
    {LLRP_DELETE_ACCESSSPEC, "DELETE_ACCESSSPEC", .fields = {NUMBER("AccessSpecID", 32)}},
    {LLRP_ENABLE_ACCESSSPEC, "ENABLE_ACCESSSPEC", .fields = {NUMBER("AccessSpecID", 32)}},
    {LLRP_DISABLE_ACCESSSPEC, "DISABLE_ACCESSSPEC", .fields = {NUMBER("AccessSpecID", 32)}},
    {LLRP_GET_ACCESSSPECS, .name = "GET_ACCESSSPECS"},
    {LLRP_GET_REPORT, .name = "GET_REPORT"},
    {LLRP_ENABLE_EVENTS_AND_REPORTS, .name = "ENABLE_EVENTS_AND_REPORTS"},
    {LLRP_KEEPALIVE_ACK, .name = "KEEPALIVE_ACK"},
    {LLRP_IMPINJ_ENABLE_EXTENSIONS, "IMPINJ_ENABLE_EXTENSIONS", .fields = {RESERVED(32)}},
    {LLRP_IMPINJ_SAVE_SETTINGS, "IMPINJ_SAVE_SETTINGS",
     .fields = {NUMBER("SaveConfiguration", 1), RESERVED(7)}},
};

static const struct sim_llrp_layout parameters[] = {
    {LLRP_UTC_TIMESTAMP, "UTCTimestamp", .fields = {NUMBER("Microseconds", 64)}},

    {LLRP_ROSPEC,
     "ROSpec",
     {ID("ROSpecID", 32), NUMBER("Priority", 8), NUMBER("CurrentState", 8)},
     {ONE(LLRP_RO_BOUNDARY_SPEC), SOME(LLRP_AISPEC), OPTIONAL(LLRP_RO_REPORT_SPEC)}},
    {LLRP_RO_BOUNDARY_SPEC, "ROBoundarySpec",
     .children = {ONE(LLRP_ROSPEC_START_TRIGGER), ONE(LLRP_ROSPEC_STOP_TRIGGER)}},
    {LLRP_ROSPEC_START_TRIGGER,
     "ROSpecStartTrigger",
     {UP_TO("TriggerType", 8, LLRP_START_BY_GPI)},
     {OPTIONAL(LLRP_PERIODIC_TRIGGER), OPTIONAL(LLRP_GPI_TRIGGER)}},
    {LLRP_PERIODIC_TRIGGER,
     "PeriodicTriggerValue",
     {NUMBER("Offset", 32), NUMBER("Period", 32)},
     {OPTIONAL(LLRP_UTC_TIMESTAMP)}},
    {LLRP_GPI_TRIGGER, "GPITriggerValue",
     .fields = {ID("GPIPortNum", 16), NUMBER("GPIEvent", 1), RESERVED(7), NUMBER("Timeout", 32)}},
    {LLRP_ROSPEC_STOP_TRIGGER,
     "ROSpecStopTrigger",
     {UP_TO("TriggerType", 8, LLRP_STOP_BY_GPI), NUMBER("Duration", 32)},
     {OPTIONAL(LLRP_GPI_TRIGGER)}},
    {LLRP_AISPEC,
     "AISpec",
     {VECTOR("AntennaIDs", 16)},
     {ONE(LLRP_AISPEC_STOP_TRIGGER), SOME(LLRP_INVENTORY_SPEC)}},
    {LLRP_AISPEC_STOP_TRIGGER,
     "AISpecStopTrigger",
     {UP_TO("TriggerType", 8, LLRP_STOP_BY_OBSERVATION), NUMBER("Duration", 32)},
     {OPTIONAL(LLRP_GPI_TRIGGER), OPTIONAL(LLRP_OBSERVATION_TRIGGER)}},
    {LLRP_OBSERVATION_TRIGGER,
     "TagObservationTrigger",
     {UP_TO("TriggerType", 8, 2), RESERVED(8), NUMBER("NumberOfTags", 16),
      NUMBER("NumberOfAttempts", 16), NUMBER("T", 16), NUMBER("Timeout", 32)},
     {{0}}},
    {LLRP_INVENTORY_SPEC,
     "InventoryParameterSpec",
     {ID("InventoryParameterSpecID", 16), PROTOCOL},
     {ANY(LLRP_ANTENNA_CONFIGURATION)}},

    {LLRP_ANTENNA_CONFIGURATION,
     "AntennaConfiguration",
     {NUMBER("AntennaID", 16)},
     {OPTIONAL(LLRP_RF_RECEIVER), OPTIONAL(LLRP_RF_TRANSMITTER), OPTIONAL(LLRP_INVENTORY_COMMAND)}},
    {LLRP_RF_RECEIVER, "RFReceiver", .fields = {NUMBER("ReceiverSensitivity", 16)}},
    {LLRP_RF_TRANSMITTER, "RFTransmitter",
     .fields = {NUMBER("HopTableID", 16), NUMBER("ChannelIndex", 16), NUMBER("TransmitPower", 16)}},
    {LLRP_INVENTORY_COMMAND,
     "C1G2InventoryCommand",
     {NUMBER("TagInventoryStateAware", 1), RESERVED(7)},
     {ANY(LLRP_FILTER), OPTIONAL(LLRP_RF_CONTROL), OPTIONAL(LLRP_SINGULATION_CONTROL),
      OPTIONAL(LLRP_IMPINJ_SEARCH_MODE), OPTIONAL(LLRP_ZEBRA_ANTENNA_CONFIG)}},
    {LLRP_FILTER,
     "C1G2Filter",
     {NUMBER("T", 2), RESERVED(6)},
     {ONE(LLRP_FILTER_MASK), OPTIONAL(LLRP_AWARE_FILTER_ACTION),
      OPTIONAL(LLRP_UNAWARE_FILTER_ACTION)}},
    {LLRP_FILTER_MASK, "C1G2TagInventoryMask",
     .fields = {NUMBER("MB", 2), RESERVED(6), NUMBER("Pointer", 16), VECTOR("TagMask", 1)}},
    {LLRP_AWARE_FILTER_ACTION, "C1G2TagInventoryStateAwareFilterAction",
     .fields = {UP_TO("Target", 8, 4), UP_TO("Action", 8, 7)}},
    {LLRP_UNAWARE_FILTER_ACTION, "C1G2TagInventoryStateUnawareFilterAction",
     .fields = {UP_TO("Action", 8, 5)}},
    {LLRP_RF_CONTROL, "C1G2RFControl", .fields = {NUMBER("ModeIndex", 16), NUMBER("Tari", 16)}},
    {LLRP_SINGULATION_CONTROL,
     "C1G2SingulationControl",
     {NUMBER("Session", 2), RESERVED(6), NUMBER("TagPopulation", 16), NUMBER("TagTransitTime", 32)},
     {OPTIONAL(LLRP_AWARE_SINGULATION)}},
    {LLRP_AWARE_SINGULATION, "C1G2TagInventoryStateAwareSingulationAction",
     .fields = {NUMBER("I", 1), NUMBER("S", 1), RESERVED(6)}},

    {LLRP_RO_REPORT_SPEC,
     "ROReportSpec",
     {UP_TO("ROReportTrigger", 8, LLRP_REPORT_AT_ROSPEC_END), NUMBER("N", 16)},
     {ONE(LLRP_CONTENT_SELECTOR), OPTIONAL(LLRP_IMPINJ_REPORT_CONTENT),
      OPTIONAL(LLRP_ZEBRA_REPORT_CONTENT)}},
    {LLRP_CONTENT_SELECTOR,
     "TagReportContentSelector",
     {NUMBER("Enable", 10), RESERVED(6)},
     {OPTIONAL(LLRP_EPC_MEMORY_SELECTOR)}},
    {LLRP_EPC_MEMORY_SELECTOR, "C1G2EPCMemorySelector",
     .fields = {NUMBER("EnableCRC", 1), NUMBER("EnablePCBits", 1), RESERVED(6)}},

    {LLRP_ACCESS_SPEC,
     "AccessSpec",
     {ID("AccessSpecID", 32), NUMBER("AntennaID", 16), PROTOCOL, NUMBER("CurrentState", 1),
      RESERVED(7), NUMBER("ROSpecID", 32)},
     {ONE(LLRP_ACCESS_STOP_TRIGGER), ONE(LLRP_ACCESS_COMMAND), OPTIONAL(LLRP_ACCESS_REPORT_SPEC)}},
    {LLRP_ACCESS_STOP_TRIGGER, "AccessSpecStopTrigger",
     .fields = {UP_TO("TriggerType", 8, 1), NUMBER("OperationCountValue", 16)}},
    {LLRP_ACCESS_COMMAND, "AccessCommand", .children = {ONE(LLRP_TAG_SPEC), SOME(LLRP_ANY_OPSPEC)}},
    {LLRP_ACCESS_REPORT_SPEC, "AccessReportSpec", .fields = {UP_TO("AccessReportTrigger", 8, 1)}},
    {LLRP_TAG_SPEC, "C1G2TagSpec", .children = {{LLRP_TARGET_TAG, 1, 2}}},
    {LLRP_TARGET_TAG, "C1G2TargetTag",
     .fields = {NUMBER("MB", 2), NUMBER("Match", 1), RESERVED(5), NUMBER("Pointer", 16),
                VECTOR("TagMask", 1), VECTOR("TagData", 1)}},
    {LLRP_READ, "C1G2Read", .fields = {MEMORY_FIELDS, NUMBER("WordCount", 16)}},
    {LLRP_WRITE, "C1G2Write", .fields = {MEMORY_FIELDS, VECTOR("WriteData", 16)}},
    {LLRP_BLOCK_ERASE, "C1G2BlockErase", .fields = {MEMORY_FIELDS, NUMBER("WordCount", 16)}},
    {LLRP_BLOCK_WRITE, "C1G2BlockWrite", .fields = {MEMORY_FIELDS, VECTOR("WriteData", 16)}},
    {LLRP_KILL, "C1G2Kill", .fields = {ID("OpSpecID", 16), NUMBER("KillPassword", 32)}},
    {LLRP_LOCK,
     "C1G2Lock",
     {ID("OpSpecID", 16), NUMBER("AccessPassword", 32)},
     {{LLRP_LOCK_PAYLOAD, 1, 5}}},
    {LLRP_LOCK_PAYLOAD, "C1G2LockPayload",
     .fields = {UP_TO("Privilege", 8, 3), UP_TO("DataField", 8, 4)}},

    {LLRP_EVENT_SPEC, "ReaderEventNotificationSpec", .children = {SOME(LLRP_EVENT_STATE)}},
    {LLRP_EVENT_STATE, "EventNotificationState",
     .fields = {UP_TO("EventType", 16, LLRP_EVENT_TYPES - 1), NUMBER("NotificationState", 1),
                RESERVED(7)}},
    {LLRP_ANTENNA_PROPERTIES, "AntennaProperties",
     .fields = {NUMBER("AntennaConnected", 1), RESERVED(7), NUMBER("AntennaID", 16),
                NUMBER("AntennaGain", 16)}},
    {LLRP_KEEPALIVE_SPEC, "KeepaliveSpec",
     .fields = {UP_TO("KeepaliveTriggerType", 8, 1), NUMBER("PeriodicTriggerValue", 32)}},
    {LLRP_GPO_WRITE_DATA, "GPOWriteData",
     .fields = {ID("GPOPortNumber", 16), NUMBER("GPOData", 1), RESERVED(7)}},
    {LLRP_GPI_STATE, "GPIPortCurrentState",
     .fields = {ID("GPIPortNum", 16), NUMBER("Config", 1), RESERVED(7), UP_TO("State", 8, 2)}},
    {LLRP_EVENTS_AND_REPORTS, "EventsAndReports",
     .fields = {NUMBER("HoldEventsAndReportsUponReconnect", 1), RESERVED(7)}},

    {LLRP_IMPINJ_REQUESTED_DATA, "ImpinjRequestedData", .fields = {NUMBER("RequestedData", 32)}},
    {LLRP_IMPINJ_REGION, "ImpinjSubRegulatoryRegion", .fields = {NUMBER("RegulatoryRegion", 16)}},
    {LLRP_IMPINJ_SEARCH_MODE, "ImpinjInventorySearchMode",
     .fields = {UP_TO("InventorySearchMode", 16, 3)}},
    {LLRP_IMPINJ_DEBOUNCE, "ImpinjGPIDebounceConfiguration",
     .fields = {ID("GPIPortNum", 16), NUMBER("GPIDebounceTimerMSec", 32)}},
    {LLRP_IMPINJ_LINK_MONITOR, "ImpinjLinkMonitorConfiguration",
     .fields = {UP_TO("LinkMonitorMode", 16, 1), NUMBER("LinkDownThreshold", 16)}},
    {LLRP_IMPINJ_REPORT_BUFFERING, "ImpinjReportBufferConfiguration",
     .fields = {UP_TO("ReportBufferMode", 16, 1)}},
    {LLRP_IMPINJ_REPORT_CONTENT, "ImpinjTagReportContentSelector",
     .children = {OPTIONAL(LLRP_IMPINJ_ENABLE_TID), OPTIONAL(LLRP_IMPINJ_ENABLE_PHASE),
                  OPTIONAL(LLRP_IMPINJ_ENABLE_FINE_RSSI)}},
    {LLRP_IMPINJ_ENABLE_TID, "ImpinjEnableSerializedTID", .fields = {UP_TO("Mode", 16, 1)}},
    {LLRP_IMPINJ_ENABLE_PHASE, "ImpinjEnableRFPhaseAngle", .fields = {UP_TO("Mode", 16, 1)}},
    {LLRP_IMPINJ_ENABLE_FINE_RSSI, "ImpinjEnablePeakRSSI", .fields = {UP_TO("Mode", 16, 1)}},

    {LLRP_ZEBRA_ANTENNA_CONFIG, "MotoAntennaConfig", .children = {OPTIONAL(LLRP_ZEBRA_DWELL)}},
    {LLRP_ZEBRA_DWELL, "MotoAntennaStopCondition",
     .fields = {UP_TO("InRounds", 8, 1), ID("Value", 16)}},
    {LLRP_ZEBRA_REPORT_CONTENT, "MotoTagReportContentSelector", .fields = {NUMBER("Enable", 32)}},
};

static const struct sim_llrp_layout *find(const struct sim_llrp_layout *layouts, size_t count,
                                          int type) {
    for (size_t i = 0; i < count; i++)
        if (layouts[i].type == type)
            return &layouts[i];
    return NULL;
}

const struct sim_llrp_layout *sim_llrp_message_layout(int type) {
    return find(messages, COUNT_OF(messages), type);
}

const struct sim_llrp_layout *sim_llrp_parameter_layout(int type) {
    return find(parameters, COUNT_OF(parameters), type);
}
