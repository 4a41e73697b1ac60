//! For how long does a participant that joins in the middle of a turn wait for the speech (KPI 4 of TS 22.179)?

use crate::calls::{LegId, LegKey, Legs, Side};
use crate::capture::time::{NEVER, Nanos, SECOND};
use crate::outputs::presses::SipRequest;
use crate::pipeline::PassEvent;
use crate::wire::Kind;
use foldhash::HashMap;

/// The server invites the first members of a call within this time. One that it invites later enters late.
const INVITING: Nanos = SECOND;

pub struct LateEntry {
    pub leg_id: LegId,
    /// The recorded time of the SIP request.
    pub time: Nanos,
    /// From that request to the first RTP packet that the participant is sent.
    pub wait: Nanos,
}

/// A leg whose SIP is in the capture, until its first speech or its first free floor.
struct Entrant {
    request: Option<SipRequest>,
    first_taken_at: Nanos,
}

#[derive(Default)]
pub struct LateEntries {
    entrants: HashMap<LegKey, Entrant>,
}

impl LateEntries {
    pub fn on_event(&mut self, event: PassEvent<'_>, legs: &Legs<'_>) -> Option<LateEntry> {
        let key = match event {
            PassEvent::Sip { leg, from, message } if message.stamp.at <= legs[leg].history().first().at => {
                let entrant = self.entrants.entry(leg).or_insert(Entrant { request: None, first_taken_at: NEVER });
                SipRequest::follow(&mut entrant.request, from, message, legs.now());
                return None;
            }
            PassEvent::Message(on_leg) => {
                let entrant = self.entrants.get_mut(&on_leg.leg)?;
                let kind = on_leg.message.kind;
                if kind == Kind::Taken {
                    entrant.first_taken_at = entrant.first_taken_at.min(legs.now().at);
                }
                // Speech that has flowed for a while has shown whose call the leg is in.
                let has_speech = !legs.in_flight(legs[on_leg.leg].downlink_rtp().first_at());
                (has_speech || matches!(kind, Kind::Idle | Kind::Granted)).then_some(on_leg.leg)?
            }
            PassEvent::LegClosed(leg) => leg,
            _ => return None,
        };
        self.entrants.remove(&key)?.late_entry(legs, key)
    }
}

impl Entrant {
    fn late_entry(self, legs: &Legs<'_>, key: LegKey) -> Option<LateEntry> {
        let request = self.request?;
        let asked_at = request.first_sent.at;
        let leg = &legs[key];
        let heard_at = Some(leg.downlink_rtp().first_at()).filter(|&at| at != NEVER)?;
        let members = legs.prominent_members_with(key);
        let is_late = if members.len() > 1 {
            let joined_before = if request.from == Side::Client { asked_at } else { asked_at - INVITING };
            members.into_iter().map(|member| &legs[member]).any(|talker| {
                let history = talker.history();
                history.first().at < joined_before
                    && history.latest(Kind::Granted).at < asked_at
                    && talker.uplink_rtp().last().at >= asked_at
            })
        } else {
            // At a client, the sign of a running turn is a Floor Taken in answer to the client's own request.
            request.from == Side::Client && self.first_taken_at - asked_at <= legs.settings().answer_timeout
        };
        is_late.then(|| LateEntry { leg_id: leg.id(), time: request.first_sent.time, wait: heard_at - asked_at })
    }
}
