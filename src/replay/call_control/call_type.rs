//! A Floor Request, Granted, Taken, Idle or Revoke has the bits for the type of call in its Floor Indicator (6.2.4.3.5,
//! 6.3.4.3.2, 6.3.4.4.2, 6.3.4.5.2).

use crate::calls::{LegKey, LocatedMessage, Side};
use crate::machine::Kinds;
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{CallControlViolation, TypeMismatch};
use crate::rule::Rule;
use crate::wire::indicator::{BROADCAST, NORMAL};
use crate::wire::{Kind, Message, cause, field};

/// How a leg stands with a broadcast.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Broadcast {
    #[default]
    NotSeen,
    /// The client's latest Floor Request has had the B bit.
    Requested,
    /// A Floor Taken has had the B bit.
    Announced,
    /// The talker has made the call a normal one, or may have.
    Over,
}

#[derive(Default)]
pub struct IndicatorCheck {
    /// The kinds whose latest message has departed from the type of call. Only the first of such a row is suspected.
    departing: Kinds,
    /// The frame that had settled the type of call for those messages.
    settled_in: u64,
    broadcast: Broadcast,
}

impl IndicatorCheck {
    /// Whether SIP has set up a broadcast call, which has not become a normal one since.
    pub fn is_broadcast(&self, cx: &Context<'_>, key: LegKey) -> bool {
        cx.legs[key].terms().call_type.is & BROADCAST != 0 && self.broadcast != Broadcast::Over
    }

    pub fn on_end_of_broadcast(&mut self) {
        self.broadcast = Broadcast::Over;
    }

    /// `sees_talker` says that the capture has the leg of the call's latest talker.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        sees_talker: bool,
    ) {
        let bits = message.number(field::INDICATOR).unwrap_or(0);
        match message.kind {
            Kind::Request | Kind::Granted | Kind::Taken | Kind::Idle | Kind::Revoke => {
                self.compare_with_sip(cx, located, message.kind, bits, sees_talker);
            }
            Kind::Release => self.check_release(cx, located.leg, bits),
            _ => {}
        }
        self.broadcast = match (self.broadcast, message.kind) {
            (Broadcast::Over, _) => Broadcast::Over,
            (_, Kind::Taken) if bits & BROADCAST != 0 => Broadcast::Announced,
            (_, Kind::Request) if bits & BROADCAST != 0 && !self.is_broadcast(cx, located.leg) => Broadcast::Requested,
            (Broadcast::Requested, Kind::Request | Kind::Release) => Broadcast::NotSeen,
            (unchanged, _) => unchanged,
        };
    }

    fn compare_with_sip(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        kind: Kind,
        bits: u16,
        sees_talker: bool,
    ) {
        let terms = cx.legs[located.leg].terms();
        let expected =
            terms.type_in_force(cx.now.at).without(if self.broadcast == Broadcast::Over { BROADCAST } else { 0 });
        if expected.known() == 0 {
            return;
        }
        if std::mem::replace(&mut self.settled_in, terms.settled_in) != terms.settled_in {
            self.departing = Kinds::NONE;
        }
        let departure = expected.departure(bits);
        if departure == 0 {
            self.departing = self.departing.without(kind);
            cx.passed(&[Rule::CallTypeMismatch]);
            return;
        }
        if self.departing.has(kind) {
            return;
        }
        self.departing = self.departing.with(kind);
        let may_follow_unseen_release = departure == BROADCAST
            && kind == Kind::Idle
            && bits & NORMAL != 0
            && self.broadcast == Broadcast::Announced
            && !sees_talker;
        if may_follow_unseen_release {
            self.on_end_of_broadcast();
        }
        let case = TypeMismatch::WithSip { kind, bits, expected: expected.is, may_follow_unseen_release };
        let suspicion =
            cx.suspicion_against(located.leg, located.from, CallControlViolation::CallTypeMismatch(case).into());
        cx.suspect(suspicion.citing(EvidenceRole::CallType, [terms.settled_in]));
    }

    /// The Floor Release that ends a broadcast in a call that was set up as a normal one has the A bit (6.2.4.4.8,
    /// 6.2.4.5.3).
    fn check_release(&self, cx: &mut Context<'_>, key: LegKey, bits: u16) {
        let terms = cx.legs[key].terms();
        if self.broadcast != Broadcast::Requested || !terms.is_set_up_seen || terms.settled_in == 0 {
            return;
        }
        if bits & NORMAL != 0 {
            cx.passed(&[Rule::CallTypeMismatch]);
        } else {
            let violation = CallControlViolation::CallTypeMismatch(TypeMismatch::ReleaseKeepsBroadcast);
            let suspicion = cx.suspicion_against(key, Side::Client, violation.into());
            cx.suspect(suspicion.citing(EvidenceRole::CallType, [terms.settled_in]));
        }
    }
}

/// T2 does not run in ambient listening (6.3.4.4.5), so no burst is too long there.
pub fn check_revoke_in_ambient_listening(cx: &mut Context<'_>, key: LegKey, message: &Message<'_>) {
    let terms = cx.legs[key].terms();
    if message.kind == Kind::Revoke
        && terms.is_ambient_listening
        && message.number(field::CAUSE) == Some(cause::REVOKE_TOO_LONG)
    {
        let suspicion = cx.suspicion_against(key, Side::Server, CallControlViolation::RevokeInAmbientListening.into());
        cx.suspect(suspicion.citing(EvidenceRole::CallType, [terms.settled_in]));
    }
}
