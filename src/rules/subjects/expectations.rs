//! A capture shows what the config and its test file expect of it. `outputs::expectations` and `outputs::steps` find
//! and word each failure.

use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;

pub const EXPECTATION_FAILED: RuleInfo = RuleInfo {
    name: "expectation-failed",
    question: "",
    severity: Severity::Error,
    clause: "",
    basis: None,
    meaning: "The capture does not meet an expectation under [expect] in the config or in its test file.",
    causes: "The test did not go as its steps say, it recorded too little, or the system was too slow.",
    excuses: "None. A measure without a single sample fails its bound.",
};
