//! The network between two capture points. What it loses is no party's fault.

use crate::calls::LegId;
use crate::capture::Datagram;
use crate::rule::Rule;
use crate::rules::info::RuleInfo;
use crate::rules::raw_finding::RawFinding;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::wire::Kind;

pub const LOST_IN_NETWORK: RuleInfo = RuleInfo {
    name: "lost-in-network",
    severity: Severity::Warning,
    clause: "",
    basis: None,
    question: "",
    meaning: "Under --join, a control message left one capture point and never reached the other.",
    causes: "Radio loss, a full queue, a firewall, or a NAT that has dropped its binding.",
    excuses: "The other point was not capturing, is not on the message's way, or has the answer to the message.",
};

/// `left` and `missed` are the files of the point that has the message, and of the next on its way.
pub fn lost_in_network(
    kind: Kind,
    datagram: &Datagram<'_>,
    leg_id: Option<LegId>,
    left: &str,
    missed: &str,
) -> RawFinding {
    let text = Text::from(format!("{kind} from "))
        .participant(datagram.src)
        .words(" to ")
        .participant(datagram.dst)
        .words(format!(" is in {left}, and never reached the capture point of {missed}"));
    RawFinding { leg_id, text, ..RawFinding::new(Rule::LostInNetwork, datagram.stamp, kind.name(), String::new()) }
}
