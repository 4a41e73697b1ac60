//! Builds frames anew from what the decoder has understood, with *stand-ins* for all that names someone.
//!
//! No run of octets is copied from the original. Each value is either a number that the procedures use, a stand-in, or
//! filling. A *survey* first builds the whole capture and keeps only the names that it meets, so that no stand-in is
//! like any of them.
//!
//! Each file imports only from those before it.

mod host_kind;

mod stand_ins;

mod fields;
mod sip;

mod messages;

mod datagrams;

mod survey;

mod sink;

pub use sink::{Anonymised, Anonymiser};
pub use survey::Survey;

use crate::outputs::Options;
use crate::report::check::Finding;
use crate::rule::Rule;

/// Whether an anonymised extract is to have this finding too. It has neither the faults of the capture as a whole, nor
/// any encrypted message.
pub fn keeps(finding: &Finding) -> bool {
    finding.call.is_some()
        && ![Rule::EncryptedNotChecked, Rule::ExpectationFailed].map(Rule::name).contains(&&*finding.rule)
}

/// How the recipient checks an anonymised extract: without keys, and without what else of the config names someone.
pub fn options_of_recipient(original: &Options, anonymised: &Anonymised) -> Options {
    let mut options =
        Options { settings: original.settings.clone(), policy: original.policy.clone(), ..Options::default() };
    options.settings.keys.clear();
    options.settings.roles.clone_from(&anonymised.roles);
    options.policy.silences.clear();
    options
}
