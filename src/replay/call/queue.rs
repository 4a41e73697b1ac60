//! The queue of a call, as the Floor Queue Position Info messages on its legs show it (6.3.5.4.4). Do the positions
//! agree, and is the queue served in order?

use crate::calls::{LegKey, Limit, Side};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::{Kind, Message, NOT_QUEUED, field};

const QUEUED: Limit = Limit::new("queued requests in a call", 256, "message");
/// A Queue Info with this position says that the server will not tell the position.
const UNDISCLOSED: u8 = 255;

/// A position, and the Floor Queue Position Info that gave it.
#[derive(Clone, Copy, Debug)]
struct ToldPosition {
    position: u8,
    stamp: Stamp,
}

#[derive(Clone, Copy, Debug)]
pub struct QueuedRequest {
    leg: LegKey,
    priority: u8,
    /// What the participant was told when its request was queued.
    first: ToldPosition,
    latest: ToldPosition,
    /// The position nearest to the head that the participant has been told.
    best_position: u8,
}

impl QueuedRequest {
    /// Whether the server should grant this request before the `other`.
    fn is_ahead_of(&self, cx: &Context<'_>, other: &Self) -> bool {
        // If the positions put this request ahead, it may seem a little later than the other. If not, it must be
        // earlier by more than two links can differ in delay.
        let has_better_position =
            self.first.position < other.first.position || self.best_position < other.best_position;
        let lead_needed = if has_better_position { -cx.settings.disorder() } else { cx.settings.in_flight / 2 };
        self.priority >= other.priority && self.first.stamp.at + lead_needed < other.first.stamp.at
    }

    /// Whether this request and the `other` have both been told that they are first, and nothing has happened since that
    /// would put the other ahead: neither a higher priority, nor a new Floor Request or an upgrade.
    fn shares_head_with(&self, cx: &Context<'_>, other: &Self) -> bool {
        let leg = &cx.legs[other.leg];
        let has_asked_again = leg.history().latest(Kind::Request).is_after(other.first.stamp)
            || leg.terms().settled_in > leg.history().latest(Kind::Request).frame;
        let was_queued_by_then = other.first.stamp.at < self.latest.stamp.at;

        self.latest.position == 1
            && other.best_position == 1
            && self.priority == other.priority
            && was_queued_by_then
            && !has_asked_again
    }
}

/// The queued requests of the legs that the capture has. The server's own queue may have more.
#[derive(Clone, Debug)]
pub struct RequestQueue {
    requests: Vec<QueuedRequest>,
    /// When a request last came, went or changed its priority.
    changed_at: Nanos,
    /// True if a wrong position has been suspected since a request last came or went.
    is_reported: bool,
}

impl Default for RequestQueue {
    fn default() -> Self {
        Self { requests: Vec::new(), changed_at: LONG_AGO, is_reported: false }
    }
}

impl RequestQueue {
    pub fn insert(&mut self, cx: &mut Context<'_>, request: QueuedRequest) {
        if cx.admits(&QUEUED, self.requests.len()) {
            self.on_request_came_or_went(cx.now.at);
            self.requests.push(request);
        }
    }

    pub fn remove(&mut self, leg: LegKey, now: Nanos) -> Option<QueuedRequest> {
        let index = self.requests.iter().position(|request| request.leg == leg)?;
        self.on_request_came_or_went(now);
        Some(self.requests.remove(index))
    }

    /// Drops the requests of the legs that are no longer queued, although the call has seen no message that says so.
    pub fn retain(&mut self, now: Nanos, is_queued: impl Fn(LegKey) -> bool) {
        while let Some(gone) = self.requests.iter().find(|request| !is_queued(request.leg)) {
            self.remove(gone.leg, now);
        }
    }

    fn on_request_came_or_went(&mut self, now: Nanos) {
        self.changed_at = now;
        self.is_reported = false;
    }

    /// A queued participant is told its position and its priority.
    pub fn on_position(&mut self, cx: &mut Context<'_>, leg: LegKey, position: u8, priority: u8) {
        let told = ToldPosition { position, stamp: cx.now };
        let Some(request) = self.requests.iter_mut().find(|request| request.leg == leg) else {
            self.insert(cx, QueuedRequest { leg, priority, first: told, latest: told, best_position: position });
            return;
        };
        let before = *request;
        request.latest = told;
        request.best_position = request.best_position.min(position);
        if request.priority != priority {
            request.priority = priority;
            self.changed_at = cx.now.at;
        }
        let is_real_position = position != 0 && position != UNDISCLOSED;
        if is_real_position && !self.is_reported {
            self.check_position_is_unique(cx, &before, position);
        }
    }

    /// A request that was already queued is told its `position`. Checks that no other request has been told the same
    /// while the queue was as it is now. `request` is as it stood before this message.
    fn check_position_is_unique(&mut self, cx: &mut Context<'_>, request: &QueuedRequest, position: u8) {
        let has_same_position = |other: &&QueuedRequest| {
            let told_at = other.latest.stamp.at;
            let is_same_queue = told_at >= self.changed_at && told_at - request.first.stamp.at > cx.settings.in_flight;
            // Requests that the capture lacks may come and go, which shifts every position but the first. For any other
            // position, this request must have been told it both before and after the other was.
            let was_told_before = request.latest.position == position && request.latest.stamp.at < told_at;
            other.leg != request.leg
                && other.latest.position == position
                && is_same_queue
                && (position == 1 || was_told_before)
        };
        let Some(other) = self.requests.iter().find(has_same_position) else {
            cx.passed(&[Rule::WrongQueuePosition]);
            return;
        };
        let violation = Violation::WrongQueuePosition { position, other: cx.legs[other.leg].client() };
        let suspicion = cx
            .suspicion_against(request.leg, Side::Server, violation)
            .with_evidence_leg(other.leg)
            .since(other.latest.stamp.at)
            .citing(EvidenceRole::OtherPosition, [other.latest.stamp.frame])
            .citing(EvidenceRole::Queued, [other.first.stamp.frame, request.first.stamp.frame]);
        cx.suspect(suspicion);
        self.is_reported = true;
    }

    /// The floor is granted on `leg`. If that leg's request was queued, it must be at the head of the queue
    /// (6.3.4.3.2).
    pub fn on_grant(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let is_reported = self.is_reported;
        let Some(granted) = self.remove(leg, cx.now.at) else { return };
        // A request that was told that it is first has been put there by the server's policy.
        if granted.best_position > 1
            && let Some(overtaken) = self.requests.iter().find(|other| other.is_ahead_of(cx, &granted))
        {
            let suspicion = cx
                .suspicion_against(
                    leg,
                    Side::Server,
                    Violation::QueueOrder { overtaken: cx.legs[overtaken.leg].client() },
                )
                .with_evidence_leg(overtaken.leg)
                .since(overtaken.first.stamp.at)
                .citing(EvidenceRole::OvertakenQueued, [overtaken.first.stamp.frame])
                .citing(EvidenceRole::GranteeQueued, [granted.first.stamp.frame]);
            cx.suspect(suspicion);
            return;
        }
        cx.passed(&[Rule::QueueOrder, Rule::QueueDropped]);
        if !is_reported && let Some(told) = self.requests.iter().find(|other| other.shares_head_with(cx, &granted)) {
            let violation = Violation::NotFirstInQueue { told: cx.legs[told.leg].client() };
            let suspicion = cx
                .suspicion_against(told.leg, Side::Server, violation)
                .since(granted.first.stamp.at)
                .citing(EvidenceRole::OtherPosition, [granted.latest.stamp.frame, told.latest.stamp.frame])
                .citing(EvidenceRole::Queued, [granted.first.stamp.frame, told.first.stamp.frame]);
            // The position may be one for the time after the grant, if that has come by a slower link.
            cx.suspect(suspicion.excused_by_state_if(cx.in_flight(told.latest.stamp.at)));
        }
    }

    /// A Floor Idle is sent on `leg`. The floor may become idle only when the queue is empty (6.3.4.3.2), so that leg
    /// must have no queued request. `release_frame` is the Floor Release that ended the turn, if any.
    pub fn on_idle(&mut self, cx: &mut Context<'_>, leg: LegKey, release_frame: Option<u64>, may_be_dual: bool) {
        let Some(request) = self.requests.iter().find(|request| request.leg == leg) else { return };
        let queued = request.first.stamp;
        // On a dual floor, a talker may go on after the Floor Idle, and the queue then stays.
        if !may_be_dual {
            self.remove(leg, cx.now.at);
        }

        let suspicion = cx
            .suspicion_against(leg, Side::Server, Violation::QueueDropped { queued: cx.legs[leg].client() })
            .since(queued.at)
            .citing(EvidenceRole::Release, release_frame)
            .citing(EvidenceRole::OvertakenQueued, [queued.frame]);
        cx.suspect(suspicion.excused_by_state_if(may_be_dual));
    }
}

/// Positions start at 1, and a request that is not queued is told 254 (8.2.3.5). `removal` is the message that has
/// shown the cancellation of this leg's request, if there is one.
pub fn check_position_exists(cx: &mut Context<'_>, leg: LegKey, position_info: &Message<'_>, removal: Option<Stamp>) {
    let Some(position) = position_info.octet(field::QUEUE_INFO).filter(|&position| position != NOT_QUEUED) else {
        return;
    };
    // A position that passes just after the removal may be older, unless it answers a later question.
    let asked = cx.legs[leg].history().latest(Kind::PositionRequest);
    let may_be_older = removal.is_some_and(|removal| !asked.is_after(removal) && cx.in_disorder(removal.at));
    let removal = removal.filter(|_| position != 0 || !may_be_older);
    if position == 0 || removal.is_some() {
        let violation = Violation::NoSuchPosition { position, is_cancelled: removal.is_some() };
        let suspicion =
            cx.suspicion_against(leg, Side::Server, violation).excused_by_state_if(may_be_older && position != 0);
        cx.suspect(suspicion.citing(EvidenceRole::Removal, removal.map(|removal| removal.frame)));
    }
}

/// A Floor Queue Position Info that tells a waiting participant that its request is not queued.
#[derive(Clone, Copy)]
pub struct ToldNotQueued {
    told: Stamp,
    /// The message may answer a question from before the participant's latest Floor Request.
    may_be_crossed: bool,
}

impl ToldNotQueued {
    /// `None` for a position.
    pub fn of(cx: &Context<'_>, leg: LegKey, position_info: &Message<'_>) -> Option<Self> {
        let history = cx.legs[leg].history();
        let may_be_crossed =
            [Kind::Request, Kind::PositionRequest].iter().all(|&kind| cx.in_flight(history.latest(kind).at));
        (position_info.octet(field::QUEUE_INFO) == Some(NOT_QUEUED)).then_some(Self { told: cx.now, may_be_crossed })
    }

    /// The participant on `leg` is granted the floor. Suspects the server unless the participant has asked again. The
    /// grant may have been overtaken by the answer to a question that crossed it.
    pub fn on_grant(self, cx: &mut Context<'_>, leg: LegKey) {
        let Self { told, may_be_crossed } = self;
        let history = cx.legs[leg].history();
        let has_asked_again =
            history.latest(Kind::Request).is_after(told) || cx.legs[leg].terms().settled_in > told.frame;
        let may_be_swapped = cx.in_disorder(told.at) && cx.in_flight(history.latest(Kind::PositionRequest).at);
        if !has_asked_again {
            let suspicion = Suspicion::new(cx.legs, leg, Side::Server, Violation::GrantedThoughNotQueued, told);
            cx.suspect(
                suspicion
                    .citing(EvidenceRole::Grant, [cx.now.frame])
                    .excused_by_state_if(may_be_crossed || may_be_swapped),
            );
        }
    }
}
