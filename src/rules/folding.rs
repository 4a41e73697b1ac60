//! One fault can show on several legs. A *copy* is a server's fault in the same message to another participant. An
//! *echo* is a fault that a relay only passes on. Both are folded into their *origin*, the finding that they stem from.

use super::raw_finding::RawFinding;
use super::severity::Severity;
use crate::calls::LegDirectory;
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::replay::EvidenceRole;

/// The copies of one message for several participants are at most this far apart.
const MAX_COPY_DELAY: Nanos = 500 * MILLI;
/// A fault and its echo on the other side of a relay are at most this far apart.
pub const MAX_ECHO_DELAY: Nanos = SECOND;

/// A finding with the severity that the policy gives it.
#[derive(Clone, Debug)]
pub struct RatedFinding {
    pub raw: RawFinding,
    pub severity: Severity,
    /// How many findings were rated before this one.
    pub serial: u64,
    pub standing: Standing,
}

/// What has become of a finding while the capture was being read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// The baseline still had room for the finding when it came.
    WithinBaseline,
    New,
    /// The finding has been handed out, and so is neither folded away nor accepted any more.
    Streamed,
}

impl RatedFinding {
    /// Whether this is a copy or an echo of `origin`, provided that both are of one call.
    pub fn stems_from(&self, origin: &Self) -> bool {
        origin.raw.rule == self.raw.rule
            && origin.raw.leg_id != self.raw.leg_id
            && origin.precedence() < self.precedence()
            && (is_echo(&origin.raw, &self.raw) || origin.severity == self.severity && is_copy(&origin.raw, &self.raw))
    }

    /// An origin has a lower value than all that stems from it.
    fn precedence(&self) -> (bool, u64, u64) {
        (self.raw.relayed, self.raw.stamp.frame, self.serial)
    }

    /// Cites the frames of a copy or an echo.
    pub fn absorb(&mut self, other: RawFinding) {
        self.raw.related.extend(other.related);
        self.raw.related.push((other.stamp.frame, EvidenceRole::Copy));
    }
}

/// Leaves one finding for each fault, now that the call of every leg is known.
pub(super) fn fold(mut findings: Vec<RatedFinding>, directory: &LegDirectory) -> Vec<RatedFinding> {
    let rule_and_call = |finding: &RawFinding| {
        let call = finding.leg_id.map(|leg_id| directory.entries()[leg_id as usize].call);
        (finding.rule, call)
    };
    findings.sort_by_key(|rated| (rule_and_call(&rated.raw), rated.precedence()));
    let mut folded: Vec<RatedFinding> = Vec::new();
    for rated in findings {
        let group = rule_and_call(&rated.raw);
        let mut earlier_in_group = folded.iter_mut().rev().take_while(|earlier| rule_and_call(&earlier.raw) == group);
        if rated.standing != Standing::Streamed
            && let Some(origin) = earlier_in_group.find(|earlier| rated.stems_from(earlier))
        {
            origin.absorb(rated.raw);
        } else {
            folded.push(rated);
        }
    }
    folded
}

/// Whether `later` is the same server fault as `earlier`, which is of the same rule and on another leg.
fn is_copy(earlier: &RawFinding, later: &RawFinding) -> bool {
    let server_host = |finding: &RawFinding| finding.by.filter(|by| !by.role.is_user()).map(|by| by.address.host);
    (later.stamp.at - earlier.stamp.at).abs() <= MAX_COPY_DELAY
        && server_host(earlier).is_some()
        && server_host(earlier) == server_host(later)
        && earlier.text == later.text
}

/// Whether `finding` blames a relay for passing on the fault of `origin`, which is of the same rule and on another leg.
fn is_echo(origin: &RawFinding, finding: &RawFinding) -> bool {
    finding.relayed
        && !origin.relayed
        && origin.subject == finding.subject
        && (origin.stamp.at - finding.stamp.at).abs() <= MAX_ECHO_DELAY
}
