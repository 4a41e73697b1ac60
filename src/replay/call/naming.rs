//! A Floor Taken names its talker twice: by SSRC and by identity (6.3.4.4.2). Do the two agree? If they do not, the
//! message is wrong whichever is meant.

use crate::calls::{Leg, LegKey, LocatedMessage, Side, TalkerName};
use crate::replay::context::Context;
use crate::replay::violation::{NameConflict, Violation};
use crate::wire::{Message, is_withheld};

/// The name that the Floor Taken messages of the present turn are to have.
#[derive(Clone, Copy, Debug, Default)]
pub struct TurnName {
    /// `None` until it is needed, if the grant has passed before its leg was known to be in the call.
    name: Option<TalkerName>,
    /// True once a Floor Taken of this turn has had the name. Until then, the name is known only from earlier turns.
    is_announced: bool,
}

impl TurnName {
    pub fn of_grantee(cx: &Context<'_>, grantee: LegKey) -> Self {
        Self { name: Some(known_name(&cx.legs[grantee])), is_announced: false }
    }

    /// Checks the first of several like Floor Taken messages. `holder` is the leg that surely holds the floor, if no
    /// Floor Taken of an earlier turn can still be on its way.
    pub fn on_new_name(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        holder: Option<LegKey>,
    ) {
        let Some(identity) = message.granted_party().filter(|identity| !is_withheld(identity)) else { return };
        let conflict = match two_participants(cx, located, holder) {
            Some(by_ssrc) => Some((by_ssrc, NameConflict::TwoParticipants)),
            None => holder.and_then(|holder| Some((holder, self.compare(cx, holder, located.talker)?))),
        };
        if let Some((other, conflict)) = conflict {
            let named = String::from_utf8_lossy(identity).into_owned();
            let violation = Violation::ContradictoryName { named, participant: cx.legs[other].client(), conflict };
            cx.suspect(cx.suspicion_against(located.leg, Side::Server, violation).with_evidence_leg(other));
        }
    }

    /// Compares a name with that of the turn. A name that differs in both parts is simply another participant's, which
    /// `announcement` reports.
    fn compare(&mut self, cx: &Context<'_>, holder: LegKey, talker: TalkerName) -> Option<NameConflict> {
        let name = *self.name.get_or_insert_with(|| known_name(&cx.legs[holder]));
        // A server may know a participant by an SSRC of its own, unless its grant has assigned one.
        let is_ssrc_settled = self.is_announced || cx.legs[holder].assigned_ssrc().is_some();
        let is_announced = self.is_announced;
        match name.compare(talker) {
            [Some(true), Some(false)] => Some(NameConflict::OtherIdentity { is_announced }),
            [Some(false), Some(true)] if is_ssrc_settled => Some(NameConflict::OtherSsrc { is_announced }),
            [Some(true), _] | [_, Some(true)] => {
                self.name = Some(talker);
                self.is_announced = true;
                None
            }
            _ => None,
        }
    }
}

/// If the SSRC of a Floor Taken is that of one member of the call, and its identity that of another, returns the first.
/// The same user on two devices is ruled out if the first has another identity, or the second is the `holder`.
fn two_participants(cx: &Context<'_>, located: &LocatedMessage, holder: Option<LegKey>) -> Option<LegKey> {
    let LocatedMessage { leg, talker, .. } = *located;
    let by_ssrc = cx.legs.find_named(leg, TalkerName { ssrc: Some(talker.ssrc?), identity: None })?;
    let its_identity = known_name(&cx.legs[by_ssrc]).identity;
    if its_identity == talker.identity || cx.legs.call(by_ssrc) != cx.legs.call(leg) {
        return None;
    }
    let by_identity = cx.legs.find_named(leg, TalkerName { ssrc: None, ..talker })?;
    let has_own_ssrc = cx.legs[by_identity].talker_name().ssrc.is_some_and(|ssrc| Some(ssrc) != talker.ssrc);
    (has_own_ssrc && (its_identity.is_some() || holder == Some(by_identity))).then_some(by_ssrc)
}

/// A participant's name, without an identity that only stands for privacy.
fn known_name(leg: &Leg) -> TalkerName {
    let name = leg.talker_name();
    TalkerName { identity: name.identity.filter(|_| leg.user().is_some_and(|user| !is_withheld(&user.id))), ..name }
}
