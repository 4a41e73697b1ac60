//! A Floor Taken names the holder, and has the type of call of its grant (6.3.4.4.2).

use crate::calls::{LegKey, LocatedMessage, Side, Talker};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{Violation, WrongAnnouncement};
use crate::rule::Rule;
use crate::wire::{Message, field};
use smallvec::SmallVec;

/// The bits of the Floor Indicator for a broadcast, a system, an emergency and an imminent peril call (8.2.3.15).
const CALL_TYPES: u16 = 0x7800;
/// Copies of one wrong Floor Taken that are pointed out.
const MAX_COPIES: usize = 8;

/// The latest grant of a call, as far as a Floor Taken has to agree with it.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    pub leg: LegKey,
    pub stamp: Stamp,
    /// `None` where its Floor Indicator cannot be read.
    pub call_type: Option<u16>,
    /// The floor had been free for so long that no older Taken can still be on its way.
    pub from_idle: bool,
}

pub fn call_type(message: &Message<'_>) -> Option<u16> {
    message.is_whole().then(|| message.number(field::INDICATOR).unwrap_or(0) & CALL_TYPES)
}

/// Whom the Takens of a call name at present.
#[derive(Clone, Debug)]
pub struct Announcement {
    talker: Talker,
    /// That participant, once the call has been searched for it, and if the capture has its leg.
    named: Option<Option<LegKey>>,
    since: Nanos,
    copies: usize,
    /// The first of these Takens and their types of call, for a grant that passes after them.
    before_grant: SmallVec<[(LegKey, Stamp, Option<u16>); 1]>,
    /// Takens that name a listener while nobody holds the floor. A grant on a slower link may yet show who does.
    early: Vec<Suspicion>,
}

impl Default for Announcement {
    fn default() -> Self {
        Self {
            talker: Talker::default(),
            named: None,
            since: LONG_AGO,
            copies: 0,
            before_grant: SmallVec::new(),
            early: Vec::new(),
        }
    }
}

impl Announcement {
    pub fn talker(&self) -> Talker {
        self.talker
    }

    /// The next Taken is news even if it names the same talker.
    pub fn on_idle(&mut self) {
        self.talker = Talker::default();
        self.before_grant.clear();
    }

    pub fn on_grant(&mut self, cx: &mut Context<'_>, grant: &Grant) {
        self.named = None;
        if self.before_grant.is_empty() && self.early.is_empty() {
            return;
        }
        let is_named = cx.legs.is_named(grant.leg, self.talker);
        for taken @ (leg, stamp, _) in self.before_grant.drain(..) {
            if is_named == Some(true) && cx.in_flight(stamp.at) && cx.legs.get(leg).is_some() {
                check_call_type(cx, taken, grant);
            }
        }
        for early in self.early.drain(..).filter(|early| early.evidence_leg != grant.leg && is_named == Some(false)) {
            let Violation::WrongAnnouncement(WrongAnnouncement::NamesListener { named }) = early.violation else {
                continue;
            };
            let violation =
                Violation::TakenWrongParty { named, is_listener: true, holder: cx.legs[grant.leg].client() };
            cx.suspect(Suspicion { violation, ..early }.citing(EvidenceRole::Grant, [grant.stamp.frame]));
        }
    }

    pub fn next_look(&self, cx: &Context<'_>) -> Nanos {
        self.early.first().map_or(NEVER, |early| early.stamp.at + cx.settings.in_flight)
    }

    pub fn look(&mut self, cx: &mut Context<'_>) {
        if cx.now.at > self.next_look(cx) {
            self.early.drain(..).for_each(|early| cx.suspect(early));
        }
    }

    /// A Taken about a single talker. `grant` is the latest, and `is_held` says that its turn surely goes on.
    /// Says whether it may be about that grant.
    pub fn on_taken(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        (&LocatedMessage { leg, talker, .. }, message): (&LocatedMessage, &Message<'_>),
        (grant, is_held): (Option<Grant>, bool),
    ) -> bool {
        if std::mem::replace(&mut self.talker, talker) != talker {
            (self.named, self.since, self.copies) = (None, cx.now.at, 0);
            self.before_grant.clear();
        }
        let grant = grant.filter(|grant| cx.legs.get(grant.leg).is_some());
        if !is_held && self.before_grant.len() < MAX_COPIES {
            self.before_grant.push((leg, cx.now, call_type(message)));
        }
        let names_grantee = grant.and_then(|grant| cx.legs.is_named(grant.leg, talker));
        if let Some(grant) = grant.filter(|_| names_grantee != Some(false)) {
            if names_grantee.is_some() {
                cx.passed(&[Rule::TakenWrongParty, Rule::WrongAnnouncement]);
            }
            if is_held && (names_grantee.is_some() || grant.from_idle) && cx.in_flight(grant.stamp.at) {
                check_call_type(cx, (leg, cx.now, call_type(message)), &grant);
            }
            if is_held || names_grantee.is_none() || cx.in_flight(grant.stamp.at) {
                return true;
            }
        }
        if self.copies >= MAX_COPIES || self.copies > 0 && !cx.in_flight(self.since) || !talker.is_named() {
            return false;
        }
        let holder = grant.filter(|_| is_held).map(|grant| (grant, cx.legs[grant.leg].client()));
        let name = || match (message.granted_party(), talker.ssrc) {
            (Some(identity), _) => String::from_utf8_lossy(identity).into_owned(),
            (None, ssrc) => format!("SSRC {:#010x}", ssrc.unwrap_or(0)),
        };
        let named = *self.named.get_or_insert_with(|| cx.legs.find_named(leg, talker));
        let suspicion = match (named.and_then(|key| Some((key, leg_replays.get(key)?))), holder) {
            (Some((key, named)), _) => {
                // A Taken about the last talker may still be on its way, or its grant on a slower link.
                let gave_up_at = named.grant_status().ended_at().max(named.grant_status().released().map(|it| it.at));
                let may_hold =
                    named.server_states().may_be(towards::HOLDING) || gave_up_at.is_some_and(|at| cx.in_flight(at));
                let is_sure = holder.is_some() || cx.is_surely_named(key, talker);
                if may_hold || cx.legs.call(key) != cx.legs.call(leg) || !is_sure {
                    return false;
                }
                let violation = match holder {
                    Some((_, holder)) => Violation::TakenWrongParty { named: name(), is_listener: true, holder },
                    None => Violation::WrongAnnouncement(WrongAnnouncement::NamesListener { named: name() }),
                };
                cx.against(leg, Side::Server, violation)
                    .with_evidence_leg(key)
                    .since(cx.legs[key].history().sent_at(Side::Server))
            }
            (None, Some((grant, holder))) if grant.from_idle || !cx.in_flight(grant.stamp.at) => {
                let suspicion = cx.against(
                    leg,
                    Side::Server,
                    Violation::TakenWrongParty { named: name(), is_listener: false, holder },
                );
                suspicion.with_evidence_leg(grant.leg).since(grant.stamp.at)
            }
            (None, _) => return false,
        };
        self.copies += 1;
        match holder {
            Some((grant, _)) => cx.suspect(suspicion.citing(EvidenceRole::Grant, [grant.stamp.frame])),
            None => self.early.push(suspicion),
        }
        is_held
    }
}

fn check_call_type(cx: &mut Context<'_>, (leg, stamp, taken): (LegKey, Stamp, Option<u16>), grant: &Grant) {
    match grant.call_type.zip(taken) {
        Some((granted, taken)) if granted != taken => {
            let suspicion =
                Suspicion::new(cx.legs, (leg, Side::Server), Violation::CallTypeMismatch { granted, taken }, stamp);
            cx.suspect(suspicion.citing(EvidenceRole::Grant, [grant.stamp.frame]));
        }
        Some(_) => cx.passed(&[Rule::CallTypeMismatch]),
        None => {}
    }
}
