//! Who had a part in a finding and what passed between them, and the words for that.

use super::message_summary::MessageSummary;
use crate::calls::{Leg, LegDirectory, Party, Role, Side};
use crate::capture::time::{Stamp, seconds};
use crate::report::check::Step;
use crate::rules::Text;

/// A leg, as it was when the finding was made.
#[derive(Clone, Debug)]
pub struct Member {
    id: u32,
    ends: [Party; 2],
    user: Option<String>,
}

impl Member {
    pub fn of(leg: &Leg) -> Self {
        let user = leg.user().map(|user| String::from_utf8_lossy(&user.id).into_owned());
        Self { id: leg.id(), ends: Side::BOTH.map(|side| leg.party(side)), user }
    }

    /// A relay speaks for users, and is none of them.
    pub fn user(&self, side: Side) -> Option<&str> {
        self.user.as_deref().filter(|_| side == Side::Client && self.party(side).role.is_user())
    }

    pub fn party(&self, side: Side) -> Party {
        self.ends[side as usize]
    }

    /// Since the party was noted, it may have moved or shown more of its role.
    pub fn is_client(&self, party: Party) -> bool {
        let likeness =
            |end: Party| (end.address == party.address, end.role == party.role, end.address.host == party.address.host);
        likeness(self.party(Side::Client)) >= likeness(self.party(Side::Server))
    }

    fn name(&self, side: Side) -> String {
        let Party { address, role } = self.party(side);
        match self.user(side) {
            Some(user) => user.to_owned(),
            None if role == Role::OffNetwork && address.host.is_group() => "group".to_owned(),
            None if role.is_user() => address.to_string(),
            None => role.name().to_owned(),
        }
    }
}

/// A message on the leg of `member`, sent `count` times of which this is the last.
#[derive(Clone, Debug)]
pub struct Passage {
    pub stamp: Stamp,
    pub member: Member,
    pub from: Side,
    pub gist: MessageSummary,
    /// Whom a Floor Taken names.
    pub talker: Option<Member>,
    pub count: u64,
}

#[derive(Clone, Debug, Default)]
pub struct FindingContext {
    /// The leg of the finding.
    pub own: Option<Member>,
    /// The participants whose addresses its text has.
    pub mentioned: Vec<Member>,
    pub passages: Vec<Passage>,
}

impl FindingContext {
    /// A user may have shown who it is only later.
    pub fn learn_users(&mut self, roster: &LegDirectory) {
        let passing = self.passages.iter_mut().flat_map(|it| [&mut it.member].into_iter().chain(&mut it.talker));
        for member in self.own.iter_mut().chain(&mut self.mentioned).chain(passing) {
            let known = || roster.entries()[member.id as usize].user.as_deref().map(str::to_owned);
            member.user = member.user.take().or_else(known);
        }
    }

    /// The text of the finding, with the user of each participant in it.
    pub fn name_users(&self, text: &Text) -> String {
        text.render(|address| {
            let member = self.mentioned.iter().find(|member| member.party(Side::Client).address == address)?;
            member.user(Side::Client)
        })
    }

    pub fn lead_up(&self) -> Vec<Step> {
        let step = |it: &Passage| Step {
            frame: it.stamp.frame,
            time: seconds(it.stamp.time),
            from: it.member.name(it.from),
            to: it.member.name(it.from.other()),
            message: it.gist.to_string(),
            talker: it.talker.as_ref().map(|talker| talker.name(Side::Client)),
            count: it.count,
        };
        self.passages.iter().map(step).collect()
    }
}
