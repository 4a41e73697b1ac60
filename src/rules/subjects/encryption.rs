//! Floor control under SRTCP can be checked only with its key (clause 13).

use crate::keys::MissingKey;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;

pub const ENCRYPTED_NOT_CHECKED: RuleInfo = RuleInfo {
    name: "encrypted-not-checked",
    question: "",
    severity: Severity::Warning,
    clause: "13",
    basis: None,
    meaning: "Floor control is protected by SRTCP, and no configured key fits. The verdict is inconclusive.",
    causes: "No [[keys]] in the config, or the keys of another session.",
    excuses: "Other SRTCP traffic, such as WebRTC.",
};

pub fn encrypted_not_checked(wanted: MissingKey) -> Assessment {
    Assessment::new(Rule::EncryptedNotChecked, wanted.to_string())
        .does_not_ask(Path::Plaintext)
        .does_not_ask(Same::Ports)
        .rests_on_presence()
}
