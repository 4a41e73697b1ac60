//! Who had a part in a finding, and what passed between them. This is copied out of the live legs when the finding is
//! made, since those are gone by the time of the report.

use crate::calls::{Leg, LegDirectory, LegId, Party, Role, Side};
use crate::capture::time::{Stamp, seconds};
use crate::outputs::message_summary::MessageSummary;
use crate::report::step::Step;
use crate::rules::Text;

/// The ends of a leg, as they were known when the finding was made.
#[derive(Clone, Debug)]
pub struct LegSnapshot {
    leg_id: LegId,
    /// By side.
    parties: [Party; 2],
    user: Option<String>,
}

impl LegSnapshot {
    pub fn of(leg: &Leg) -> Self {
        let user = leg.user().map(|user| String::from_utf8_lossy(&user.id).into_owned());
        Self { leg_id: leg.id(), parties: Side::BOTH.map(|side| leg.party(side)), user }
    }

    /// The user at one end. A server has none, and neither has a relay, although it speaks for users.
    pub fn user(&self, side: Side) -> Option<&str> {
        let is_user = side == Side::Client && self.party(side).role.is_user();
        if is_user { self.user.as_deref() } else { None }
    }

    pub fn party(&self, side: Side) -> Party {
        self.parties[side as usize]
    }

    /// The end that is most like `party`, which may have moved or shown more of its role since it was suspected. The
    /// address counts most, then the role, then the host. A tie goes to the client.
    pub fn side_of(&self, party: Party) -> Side {
        let likeness = |side: Side| {
            let end = self.party(side);
            (end.address == party.address, end.role == party.role, end.address.host == party.address.host)
        };
        if likeness(Side::Client) >= likeness(Side::Server) { Side::Client } else { Side::Server }
    }

    /// What a lead-up calls the party at one end.
    fn name(&self, side: Side) -> String {
        let Party { address, role } = self.party(side);
        match self.user(side) {
            Some(user) => user.to_owned(),
            None if role == Role::OffNetwork && address.host.is_group() => "group".to_owned(),
            None if role.is_user() => address.to_string(),
            None => role.name().to_owned(),
        }
    }

    fn learn_user(&mut self, directory: &LegDirectory) {
        if self.user.is_none() {
            self.user = directory.get(self.leg_id).and_then(|entry| entry.user.as_deref()).map(str::to_owned);
        }
    }
}

/// One message of a lead-up. It was sent `count` times in a row, and `stamp` is that of the last send.
#[derive(Clone, Debug)]
pub struct LeadUpMessage {
    pub stamp: Stamp,
    pub leg: LegSnapshot,
    pub from: Side,
    pub summary: MessageSummary,
    /// The leg of the participant whom a Floor Taken names.
    pub talker: Option<LegSnapshot>,
    pub count: u64,
    pub is_lost: bool,
}

/// Empty for a finding on the capture as a whole.
#[derive(Clone, Debug, Default)]
pub struct FindingContext {
    /// The leg of the finding.
    pub leg: Option<LegSnapshot>,
    /// The legs of the participants that the text of the finding mentions.
    pub mentioned: Vec<LegSnapshot>,
    pub lead_up: Vec<LeadUpMessage>,
}

/// By the serial number of a finding.
pub type FindingContexts = foldhash::HashMap<u64, FindingContext>;

impl FindingContext {
    /// Fills in the users that became known only after the finding was made.
    pub fn learn_users(&mut self, directory: &LegDirectory) {
        for leg in self.leg.iter_mut().chain(&mut self.mentioned) {
            leg.learn_user(directory);
        }
        for message in &mut self.lead_up {
            message.leg.learn_user(directory);
            if let Some(talker) = &mut message.talker {
                talker.learn_user(directory);
            }
        }
    }

    /// The text of the finding, with the user of each participant that it mentions.
    pub fn render(&self, text: &Text) -> String {
        text.render(|address| {
            let leg = self.mentioned.iter().find(|leg| leg.party(Side::Client).address == address)?;
            leg.user(Side::Client)
        })
    }

    /// The lead-up in the report's form.
    pub fn lead_up_steps(&self) -> Vec<Step> {
        let step = |message: &LeadUpMessage| Step {
            frame: message.stamp.frame,
            time: seconds(message.stamp.time),
            from: message.leg.name(message.from),
            to: message.leg.name(message.from.other()),
            message: message.summary.to_string(),
            talker: message.talker.as_ref().map(|talker| talker.name(Side::Client)),
            count: message.count,
            source: None,
            lost: message.is_lost,
        };
        self.lead_up.iter().map(step).collect()
    }
}
