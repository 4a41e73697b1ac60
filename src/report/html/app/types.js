// The JSON that `floorcheck report` embeds, and what `report.js` adds to it. This file has no code, and is not in the page.

/** @typedef {"error" | "warning" | "note"} Severity */
/** @typedef {Severity | "expected"} Level A severity, or that the capture's test demands the finding. */
/** @typedef {"fail" | "error" | "inconclusive" | "pass"} Verdict */
/** @typedef {{ path: string, frame: number }} Source A frame in one of several joined files. */

/**
 * @typedef {object} Packet
 * @property {number} frame
 * @property {number} time
 * @property {string} from
 * @property {string} to
 * @property {string} message
 * @property {string} [talker]
 * @property {number} count
 * @property {boolean} [lost]
 */

/**
 * @typedef {object} Finding
 * @property {number} number
 * @property {string} rule
 * @property {Severity} severity
 * @property {number} frame
 * @property {number} time
 * @property {number[]} related_frames
 * @property {string[]} related_notes
 * @property {number | null} call
 * @property {string | null} by
 * @property {string | null} role
 * @property {string | null} user
 * @property {string | null} peer
 * @property {string | null} peer_role
 * @property {string | null} peer_user
 * @property {string | null} state
 * @property {string} clause
 * @property {string} message
 * @property {string} filter
 * @property {Packet[]} lead_up
 * @property {Source} [source]
 * @property {Capture} capture
 * @property {Level} level
 */

/**
 * @typedef {object} Test
 * @property {string} path
 * @property {string | null} purpose
 * @property {number | null} failed_step
 * @property {string | null} failure
 * @property {string} [undecided]
 * @property {number | null} call
 * @property {Record<string, string>} parties
 * @property {{ step: string, frame: number | null, source?: Source }[]} steps
 * @property {Packet[]} instead
 * @property {string[]} findings
 */

/** @typedef {{ count: number, p50: number | null, p95: number | null, max: number | null }} Distribution */
/** @typedef {{ from: string, to: string, sent: number, lost: number, delay_ms: Distribution }} Link */

/**
 * @typedef {object} FileReport
 * @property {string} path
 * @property {Verdict} verdict
 * @property {string} [error]
 * @property {number} frames
 * @property {number} messages
 * @property {{ count: number, message: string, frame?: number | null }[]} not_checked
 * @property {Test} [test]
 * @property {{ path: string, clock_offset_ms: number | null, unrecorded: number }[]} [points]
 * @property {Link[]} [links]
 */

/** @typedef {{ rule: string, severity: Severity, count: number }} Tally */

/**
 * @typedef {object} Call
 * @property {number} id
 * @property {number} start
 * @property {number} offset
 * @property {number} duration
 * @property {string | null} group
 * @property {string[]} types
 * @property {string[]} parties
 * @property {string[]} addresses
 * @property {number} turns
 * @property {number} messages
 * @property {Tally[]} findings The most serious first.
 * @property {Capture} capture
 * @property {Element[]} partElements Each holds the JSON of a `Chart`.
 */

/** @typedef {{ frame: number, time: number, call: number, party: string, words: string, trouble: string[] }} Press */
/** @typedef {[time: number, millis: number, call: number, frame: number]} AccessTime */

/**
 * @typedef {object} Presses
 * @property {number} count
 * @property {number} troubled_count
 * @property {Record<string, number>} by_trouble
 * @property {Press[]} troubled
 * @property {AccessTime[]} access_times
 * @property {number} timed_count
 * @property {number} slow_count
 */

/**
 * Times are seconds since 1970, and an offset is by how many seconds the local clock is ahead of UTC.
 * @typedef {object} Capture
 * @property {FileReport} report
 * @property {string} summary
 * @property {[count: number, question: string, rule: string][]} checks
 * @property {string[]} unapplied_rules
 * @property {string[]} remarks
 * @property {string[]} conclusion
 * @property {[path: string, frames: { start: number, end: number }][]} frames_by_file
 * @property {string} arguments
 * @property {number} origin
 * @property {number} end
 * @property {string} zone
 * @property {number} offset
 * @property {Call[]} calls
 * @property {Finding[]} findings
 * @property {Tally[]} tallies
 * @property {Presses} presses
 * @property {[name: string, count: number, statistics: (number | null)[]][]} measures
 * @property {string[]} losses
 * @property {string[]} timers
 * @property {Map<number, Call>} callsById
 */

/** @typedef {{ clause: string, from: string, event: string, count: number, example: string | null }} Procedure */
/** @typedef {{ machine: string, title: string, rows: Procedure[] }} Machine */

/**
 * @typedef {object} PageData
 * @property {string} version
 * @property {{ paths: string[], flags: string[], is_filtered: boolean, config: Config | null }} invocation
 * @property {Record<string, { meaning: string, causes: string } | undefined>} rules
 * @property {Capture[]} sections
 * @property {{ summary: string, remarks: string[], missing: string[], parts: Machine[] }} coverage
 */

/** @typedef {{ path: string, lines: string[] | null, has_keys: boolean }} Config */

/**
 * In a chart, times are seconds from the capture's first frame, and a party is an index into `parties`.
 * @typedef {object} Chart
 * @property {number} part
 * @property {boolean} is_last
 * @property {Party[]} parties
 * @property {[party: number, state: string][]} opening_states
 * @property {Row[]} events
 * @property {{ time: number, talker: number, listeners: Reception[] }[]} speeches
 * @property {Press[]} presses
 */

/** @typedef {{ address: string, role: string, user: string | null, name: string }} Party */
/** @typedef {{ listener: number, spoken: number, missed: number | null }} Reception */
/** @typedef {{ frame: number, time: number, party: number }} RowBase */
/** @typedef {RowBase & { to: number, until: number }} Arrow */
/** @typedef {{ title: string, details: string[], is_sip: boolean, is_lost?: boolean, count: number }} Message */
/** @typedef {Arrow & Message & { type: "message" }} MessageRow */
/** @typedef {Arrow & { type: "burst", packets: number }} BurstRow */
/** @typedef {RowBase & { type: "state", state: string, machine: string, cause: string }} StateRow */
/** @typedef {{ number: number, peer: number, rule: string, severity: Severity, details: string[] }} DrawnFinding */
/** @typedef {RowBase & DrawnFinding & { type: "finding" }} FindingRow */
/** @typedef {MessageRow | BurstRow | StateRow | FindingRow} Row */

export {};
