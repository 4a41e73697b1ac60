//! A capture shows what the config expects of it. `outputs::expectations` finds and words each failure.

use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;

pub const EXPECTATION_FAILED: RuleInfo = RuleInfo {
    name: "expectation-failed",
    severity: Severity::Error,
    clause: "",
    basis: None,
    meaning: "The capture does not meet an expectation under [expect] in the config.",
    causes: "The test recorded too little, or the system was too slow.",
    excuses: "None. A measure without a single sample fails its bound.",
};
