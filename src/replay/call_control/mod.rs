//! Does floor control keep to what call control has set up? SIP and the messages of a pre-established session say what
//! type a call has, who has asked for privacy, and whether the client has taken the call.
//!
//! - `call_type`: the Floor Indicator has the type of call that SIP has settled.
//! - `broadcast`: in a broadcast call only the initiator talks.
//! - `upgrade`: an upgrade to an emergency call pre-empts the talker.
//! - `privacy`: a Floor Taken withholds the name of a talker who has asked for that.
//! - `assigned_ssrc`: the grant for an implicit request has the SSRC of the SDP answer.
//! - `session`: a Connect is answered, and a refused call has no floor control.
//!
//! What a join or a hang-up does to the floor is in `call::joining` and `call::general`.

mod assigned_ssrc;
mod broadcast;
mod call_type;
mod privacy;
mod session;
pub mod upgrade;

use super::call::general::GeneralFloorControl;
use super::context::Context;
use super::leg::replay::{LegReplays, MessageEffect};
use crate::calls::{LegKey, LocatedMessage, Negotiation};
use crate::wire::{Kind, Message, indicator};
use assigned_ssrc::AssignedSsrc;
use call_type::IndicatorCheck;
use foldhash::fast::RandomState;
use session::CallOnSession;
use slotmap::SparseSecondaryMap;

#[derive(Default)]
struct LegChecks {
    indicator: IndicatorCheck,
    assigned_ssrc: AssignedSsrc,
    session: CallOnSession,
}

/// Has an entry for each leg of which the capture has call control.
#[derive(Default)]
pub struct CallControlChecks(SparseSecondaryMap<LegKey, LegChecks, RandomState>);

impl CallControlChecks {
    fn of_leg(&mut self, leg: LegKey) -> Option<&mut LegChecks> {
        self.0.entry(leg).map(|entry| entry.or_default())
    }

    pub fn on_negotiation(&mut self, cx: &mut Context<'_>, leg: LegKey, negotiation: Negotiation) {
        let Some(checks) = self.of_leg(leg) else { return };
        match negotiation {
            Negotiation::SsrcAssigned { ssrc, answer } => checks.assigned_ssrc.on_answer(cx, leg, ssrc, answer),
            Negotiation::CallOnSession => checks.session.on_call_in_sip(),
            _ => {}
        }
    }

    /// Takes a message that has stepped its leg with the result `effect`, and then the `floor` of its call.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        floor: Option<&GeneralFloorControl>,
        located: &LocatedMessage,
        message: &Message<'_>,
        effect: MessageEffect,
    ) {
        let key = located.leg;
        let is_new = effect.is_repeat != Some(true) && located.order.is_newest() && message.is_whole();
        if is_new && message.kind == Kind::Taken {
            broadcast::check_permission(cx, key, message);
            if let Some(floor) = floor {
                privacy::check_taken(cx, leg_replays, floor, located, message);
            }
        }
        let leg = &cx.legs[key];
        if leg.sdp().is_none() && !leg.is_pre_established() {
            return;
        }
        let Some(checks) = self.of_leg(key) else { return };
        checks.session.on_message(cx, &mut leg_replays[key], located, message);
        if !is_new {
            return;
        }
        checks.assigned_ssrc.on_message(cx, key, message);
        checks.indicator.on_message(cx, located, message, floor.is_some_and(GeneralFloorControl::sees_holder));
        if checks.indicator.is_broadcast(cx, key) {
            broadcast::check_answer_to_listener(cx, floor, key, message, effect.was_queued);
            if message.kind == Kind::Release && message.indicates(indicator::NORMAL) {
                self.end_broadcast(cx, key);
            }
        }
        call_type::check_revoke_in_ambient_listening(cx, key, message);
    }

    /// A Floor Release with the A bit turns a broadcast call into a normal one (6.2.4.5.3).
    fn end_broadcast(&mut self, cx: &Context<'_>, talker: LegKey) {
        for &member in cx.legs.members(cx.legs.call(talker)) {
            if let Some(checks) = self.of_leg(member) {
                checks.indicator.on_end_of_broadcast();
            }
        }
    }

    pub fn on_close(&mut self, leg: LegKey) {
        self.0.remove(leg);
    }
}
