// The shapes of what the server sends. docs/topics.md describes the fields.

/** @typedef {Record<string, any>} Json */

/**
 * @typedef {object} Reader
 * @property {string} state
 * @property {string} [inventory]
 * @property {string} [driver]
 * @property {string} [model]
 * @property {string} [firmware]
 * @property {string} [error]
 * @property {number} [reads_per_s]
 * @property {number} [temperature_c]
 * @property {number} [antenna_ports]
 * @property {Record<string, {silent_s?: number, quiet?: boolean}>} [antennas]
 */

/**
 * @typedef {object} Gateway
 * @property {string} gateway
 * @property {string} state
 * @property {Record<string, Reader>} readers
 * @property {number} receivedAt When the page got this record, by the browser's clock
 * @property {string} [last_state] While the dashboard has no broker
 * @property {number} [heard_s_ago]
 * @property {number} [health_s_ago]
 * @property {string} [reason]
 * @property {string} [offline_since]
 * @property {string} [offline_before]
 * @property {Outcome} [overlay] How the overlay of the view's group or gateway fared on it
 * @property {boolean} [has_config] Whether the dashboard has its `config` topic
 * @property {Record<string, {entries?: number, error?: string}>} [lists]
 * @property {{fired?: number, pulsed?: number, dropped?: number}} [rules]
 * @property {string} [stream]
 * @property {string} [version]
 * @property {string[]} [groups]
 * @property {number} [reads_per_s]
 * @property {number} [uptime_s]
 * @property {number} [memory_kb]
 * @property {number} [cpu_percent]
 * @property {number} [revision]
 * @property {{depth?: number, age_s?: number, dropped?: number, error?: string}} [outbox]
 * @property {{certificate_expires_in_days?: number, refused_topic_count?: number}} [mqtt]
 */

/**
 * @typedef {object} Outcome
 * @property {string} state
 * @property {string | number} [desired_revision]
 * @property {string} [reason]
 * @property {string[]} [overridden_keys]
 * @property {string[]} [warnings]
 */

/** @typedef {{revision?: string | number, config?: Json, error?: string}} Desired */

/**
 * A `desired` topic.
 * @typedef {object} Overlay
 * @property {boolean} loaded Whether the broker has had time to send what it retains
 * @property {boolean} retained Whether the broker holds `current`
 * @property {Desired} [current]
 * @property {Desired} [previous]
 * @property {Json} [reported] A gateway's `config` topic
 */

/**
 * @typedef {object} About
 * @property {boolean} read_only
 * @property {string} prefix
 * @property {number} dropped_events
 * @property {{connected: boolean, url?: string, error?: string,
 *             refused_subscriptions?: string[]}} broker
 */

/**
 * A tag report, or an entry of `inventory.recent`.
 * @typedef {object} Report
 * @property {string} [time]
 * @property {string} [first_seen]
 * @property {string} [last_seen]
 * @property {string} [epc]
 * @property {string} [uid]
 * @property {string} [tid]
 * @property {string} [protocol]
 * @property {number} [antenna]
 * @property {number[]} [antennas]
 * @property {number} [rssi_dbm]
 * @property {number} [rssi_raw]
 * @property {number} [count]
 * @property {Record<string, string>} [gs1]
 */

/**
 * An argument, a setting or a key, as `describe` and `config.schema` give it.
 * @typedef {object} Param
 * @property {string} name
 * @property {string} type
 * @property {string} [help]
 * @property {string} [unit]
 * @property {number} [min]
 * @property {number} [max]
 * @property {number} [multiple]
 * @property {string[]} [choices]
 * @property {unknown} [default]
 * @property {boolean} [required]
 * @property {boolean} [one_or_many]
 * @property {boolean} [or_uri]
 * @property {boolean} [secret]
 * @property {boolean} [local_only]
 * @property {Param} [item]
 * @property {Param[]} [fields]
 */

/**
 * @typedef {object} Operation
 * @property {string} name
 * @property {string} help
 * @property {Param[]} args
 * @property {string[]} [guards]
 * @property {boolean} [guarded_by_args]
 * @property {boolean} [changes_tag]
 * @property {boolean} [reboots]
 */

/** @typedef {{gateway?: string, reader?: string, group?: string}} Scope */
/** @typedef {{code: string, message: string, line?: number}} Failure */
/** @typedef {{ok: true, result: Json} | {ok: false, error: Failure}} Reply */

/**
 * All that the page knows.
 * @typedef {object} State
 * @property {Map<string, Gateway>} fleet
 * @property {About} [about]
 * @property {Overlay} [overlay] Of the view's group or gateway
 * @property {boolean} synced Whether the fleet has arrived whole
 * @property {boolean} live Whether the dashboard answers and has its broker
 */

/**
 * @typedef {object} View
 * @property {HTMLElement} element
 * @property {(state: State) => void} update Called twice a second
 * @property {(kind: string, message: Json) => void} [take] Given tags, presence and events
 */

export {};
