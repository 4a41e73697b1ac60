//! An off-network device opens a call by a grant to itself, talks only on a grant that is its own and still holds, and
//! ends its turn by serving its queue or by a Floor Release (7.2.3). These are cases of rules that other files
//! describe.

use super::announcements::call_type;
use crate::capture::Endpoint;
use crate::capture::time::Nanos;
use crate::machine::Timer;
use crate::replay::{ArbitratorsQueueFlaw, OpeningGrantFlaw, UnusableGrant};
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::text::Text;
use crate::rules::wording::duration;
use crate::wire::Kind;

pub fn opening_grant(flaw: OpeningGrantFlaw) -> Assessment {
    let (rule, how) = match flaw {
        OpeningGrantFlaw::LacksPriority => (Rule::MissingField, "lacks Floor Priority".to_owned()),
        OpeningGrantFlaw::NamesAnother => (Rule::InvalidFieldValue, "has another User ID than its sender's".to_owned()),
        OpeningGrantFlaw::LacksCallType(bits) => (
            Rule::CallTypeMismatch,
            format!("does not indicate {}, as its sender's Floor Release does", call_type(bits)),
        ),
    };
    let text = format!("The Floor Granted that opens the call {how}");
    Assessment::new(rule, text).about(Kind::Granted).under("7.2.3.2.2")
}

pub fn unusable_grant(case: UnusableGrant) -> Assessment {
    let (text, clause) = match case {
        UnusableGrant::Expired { after, t233 } => {
            let limit = duration(t233);
            (
                format!("RTP began {} after a grant from the queue, which T233 holds for {limit}", duration(after)),
                "7.2.3.8.8",
            )
        }
        UnusableGrant::ByBystander => {
            ("RTP was sent on a grant from a device that was not the arbitrator".to_owned(), "7.2.3.6.7")
        }
        UnusableGrant::ForAnother => {
            ("RTP was sent when the floor had been granted to another".to_owned(), "7.2.3.6.7")
        }
    };
    Assessment::new(Rule::MediaWithoutFloor, text).asks(Path::Sidelink.or_warn()).under(clause)
}

pub fn arbitrators_queue(flaw: ArbitratorsQueueFlaw, queued: Endpoint) -> Assessment {
    let (rule, text) = match flaw {
        ArbitratorsQueueFlaw::Released => {
            let text = Text::from("The arbitrator released the floor while the request of ")
                .participant(queued)
                .words(" was queued; it should have been granted");
            (Rule::QueueDropped, text)
        }
        ArbitratorsQueueFlaw::Overtaken => {
            let text = Text::from("The arbitrator granted a request that it had queued behind that of ");
            (Rule::QueueOrder, text.participant(queued))
        }
        ArbitratorsQueueFlaw::NotHandedOn { carried, queued } => {
            let text = format!("Floor Granted carries {carried} of the {queued} requests that stay queued");
            (Rule::QueueDropped, Text::from(text))
        }
    };
    Assessment::new(rule, text).asks(Path::Sidelink.or_warn()).under("7.2.3.5.6")
}

pub fn burst_not_released(after: Nanos, e: &Evidence<'_>) -> Assessment {
    let text = "The device ended its burst and later asked for the floor again, with no Floor Release between";
    // A call that ends in mid-burst needs no Floor Release. After a longer silence, the request may be of the next
    // call.
    let is_same_call = after <= e.timer(Timer::T203);
    Assessment::new(Rule::MissingRelease, text).asks(Path::Sidelink.or_warn_if(is_same_call)).under("7.2.3.5.5")
}
