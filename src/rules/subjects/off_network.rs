//! An off-network device opens a call by a grant to itself, and talks only on a grant that is its own and still holds
//! (7.2.3). These are cases of rules that other files describe.

use crate::replay::{OpeningGrantFlaw, UnusableGrant};
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::wording::duration;
use crate::wire::Kind;

pub fn opening_grant(flaw: OpeningGrantFlaw) -> Assessment {
    let (rule, how) = match flaw {
        OpeningGrantFlaw::LacksPriority => (Rule::MissingField, "lacks Floor Priority"),
        OpeningGrantFlaw::NamesAnother => (Rule::InvalidFieldValue, "has another User ID than its sender's"),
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
        UnusableGrant::ForAnother => {
            ("RTP was sent when the floor had been granted to another".to_owned(), "7.2.3.6.7")
        }
    };
    Assessment::new(Rule::MediaWithoutFloor, text).asks(Path::Sidelink.or_warn()).under(clause)
}
