//! Where a participant stands with the floor: what it has asked for, and the turn that it has been granted.
//!
//! The sets of states say what a party may do next. This file keeps the facts that no state holds, such as when the
//! floor was granted and for how long. They rest on this leg's messages, so they hold even while its call is unknown.
//! Who holds the floor of the call is in `call::floor`.

use crate::calls::{LegKey, REPEAT_SPAN};
use crate::capture::time::{LONG_AGO, Nanos, SECOND, Stamp};
use crate::replay::context::Context;
use crate::replay::observation::{TurnEvent, Wait};

/// A request without an answer counts as open for this long, which is more than the longest grace period (T3).
pub const LONGEST_WAIT: Nanos = 15 * SECOND;

/// Whether the participant has a request that a grant would answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RequestStatus {
    /// The capture does not tell. For example, a request may have been queued before the capture began.
    #[default]
    Unknown,
    /// The participant has asked for the floor. The time is that of its first Floor Request, if a grant would answer
    /// that message.
    Asking(Option<Nanos>),
    /// The request has been in the queue since this time.
    Queued(Nanos),
    /// The participant has had no request since this time.
    NotAsking(Nanos),
}

/// The participant's part in a dual floor (6.3.6), as the machines of its leg need it. Unlike the call's `DualTalkers`,
/// it outlasts the turn until this leg is told of the end, and is known from a G bit alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum DualPart {
    #[default]
    None,
    /// The participant had the floor first.
    Overridden,
    /// The participant was granted the floor while the other had it.
    Overriding,
}

/// One participant's time with the floor.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    /// The Floor Granted or the SDP answer that started the turn.
    pub granted: Stamp,
    /// The time of the first Floor Request that the grant answers. `None` if the request was queued or not seen.
    pub asked_at: Option<Nanos>,
    /// The time of the grant's latest repeat, or else of the grant.
    pub renewed_at: Nanos,
    /// The grant's Duration in seconds, or 0 if that is not known.
    pub duration: u16,
    /// True if the server surely did not have the participant as the holder before the grant. Otherwise the grant may
    /// be a repeat, and the turn older than the capture.
    pub is_surely_new: bool,
    /// The RTP packet with which the server's T2 has started at the latest.
    pub talking_since: Option<Stamp>,
    /// The time from the grant to the first RTP. No round trip to the participant is longer.
    pub grant_to_rtp: Option<Nanos>,
    /// True if RTP has flowed that may or may not be the participant's, so that its silence cannot be measured.
    pub has_unattributed_rtp: bool,
    /// True if the floor has since been granted to another participant, other than as a dual floor.
    pub is_superseded: bool,
    /// True if the server is already suspected of letting this turn last too long.
    pub is_reported: bool,
}

#[derive(Clone, Debug, Default)]
pub struct GrantStatus {
    request_status: RequestStatus,
    /// How many requests have had no answer. Floor Queue Position Requests and implicit requests count too.
    open_requests: u32,
    /// When the latest of those requests was sent.
    last_request_at: Nanos,
    turn: Option<Turn>,
    released: Option<Stamp>,
    withdrawn: Option<Stamp>,
    ended_at: Option<Nanos>,
    dual: DualPart,
}

impl GrantStatus {
    pub fn request_status(&self) -> RequestStatus {
        self.request_status
    }

    /// The participant's present turn.
    pub fn turn(&self) -> Option<&Turn> {
        self.turn.as_ref()
    }

    /// The participant's latest Floor Release, unless a grant has followed that did not cross it.
    pub fn released(&self) -> Option<Stamp> {
        self.released
    }

    /// The message that showed that the server no longer has the participant as the holder, unless a grant has
    /// followed.
    pub fn withdrawn(&self) -> Option<Stamp> {
        self.withdrawn
    }

    /// When the participant's last turn ended.
    pub fn ended_at(&self) -> Option<Nanos> {
        self.ended_at
    }

    pub fn dual(&self) -> DualPart {
        self.dual
    }

    pub fn is_dual(&self) -> bool {
        self.dual != DualPart::None
    }

    pub fn wants_floor(&self) -> bool {
        matches!(self.request_status, RequestStatus::Asking(_) | RequestStatus::Queued(_))
    }

    pub fn is_queued(&self) -> bool {
        matches!(self.request_status, RequestStatus::Queued(_))
    }

    /// Whether the participant's last request ended so recently that a message from the server may have crossed the
    /// end.
    fn has_just_stopped_asking(&self, cx: &Context<'_>) -> bool {
        matches!(self.request_status, RequestStatus::NotAsking(since) if cx.in_flight(since))
    }

    /// Whether the participant has had no request for longer than the in-flight window.
    pub fn is_surely_not_asking(&self, cx: &Context<'_>) -> bool {
        matches!(self.request_status, RequestStatus::NotAsking(since) if !cx.in_flight(since))
    }

    /// Whether the participant's Floor Release is within the in-flight window.
    pub fn has_just_released(&self, cx: &Context<'_>) -> bool {
        self.released.is_some_and(|released| cx.in_flight(released.at))
    }

    /// Whether the participant has a turn that no Floor Release has crossed, and no grant to another has superseded.
    pub fn has_undisputed_turn(&self) -> bool {
        self.released.is_none() && self.turn.is_some_and(|turn| !turn.is_superseded)
    }

    /// Whether a request of the participant's may still draw an answer.
    pub fn has_open_request(&self, cx: &Context<'_>) -> bool {
        self.open_requests > 0 && cx.now.at - self.last_request_at <= LONGEST_WAIT
    }

    /// Counts a Floor Request, a Floor Queue Position Request or an implicit request as open.
    pub fn count_request(&mut self, cx: &Context<'_>) {
        let still_open = if self.has_open_request(cx) { self.open_requests } else { 0 };
        self.open_requests = still_open.saturating_add(1);
        self.last_request_at = cx.now.at;
    }

    /// Counts one open request as answered.
    pub fn count_answer(&mut self) {
        self.open_requests = self.open_requests.saturating_sub(1);
    }

    /// The participant sends a Floor Request. `first_sent_at` is its time if the access time is to be measured from it.
    pub fn on_floor_request(&mut self, first_sent_at: Option<Nanos>) {
        self.request_status = match self.request_status {
            RequestStatus::Queued(_) => self.request_status,
            RequestStatus::Asking(earlier) => RequestStatus::Asking(first_sent_at.or(earlier)),
            _ => RequestStatus::Asking(first_sent_at),
        };
    }

    pub fn set_request_status(&mut self, request_status: RequestStatus) {
        self.request_status = request_status;
    }

    /// The participant is told its position in the queue. That message says nothing if it may have crossed a Floor
    /// Release.
    pub fn on_queued(&mut self, cx: &Context<'_>) {
        if !self.is_queued() && !self.has_just_stopped_asking(cx) {
            self.request_status = RequestStatus::Queued(cx.now.at);
        }
    }

    /// The request may have left the queue. A grant that still comes counts as asked for.
    pub fn on_dequeued(&mut self) {
        if self.is_queued() {
            self.request_status = RequestStatus::Asking(None);
        }
    }

    /// A Floor Idle shows that the floor is free, so that nothing is queued. `silent_since` is the time since which the
    /// participant has sent nothing, or `None` if it still waits for an answer.
    pub fn on_floor_idle(&mut self, cx: &Context<'_>, silent_since: Option<Nanos>) {
        self.on_dequeued();
        // Times count from the start of the capture. Early on, a request from before that start may be in flight.
        let is_well_into_capture = cx.now.at > cx.settings.in_flight;
        let has_given_up = silent_since.is_some_and(|since| cx.now.at - since > REPEAT_SPAN);
        self.request_status = match self.request_status {
            RequestStatus::Unknown if is_well_into_capture => RequestStatus::NotAsking(LONG_AGO),
            RequestStatus::Asking(_) if has_given_up => RequestStatus::NotAsking(cx.now.at),
            unchanged => unchanged,
        };
    }

    /// A grant, in a message or in SDP, starts a turn.
    pub fn on_grant(&mut self, cx: &mut Context<'_>, key: LegKey, granted: Stamp, duration: u16, is_surely_new: bool) {
        let asked_at = if let RequestStatus::Asking(since) = self.request_status { since } else { None };
        let wait = match self.request_status {
            RequestStatus::Queued(since) => Some(Wait::Queue(cx.now.at - since)),
            _ => asked_at.map(|since| Wait::Access(cx.now.at - since)),
        };
        cx.observe_turn(key, TurnEvent::Started { granted, wait });
        // A Floor Release that has crossed the grant ends this turn too, and is kept.
        if !self.has_just_stopped_asking(cx) {
            self.released = None;
        }
        // If the participant still has a turn, the grant may belong to that turn and to the same dual floor.
        if self.turn.is_none() {
            self.dual = DualPart::None;
        }
        self.request_status = RequestStatus::NotAsking(granted.at);
        self.withdrawn = None;
        self.turn = Some(Turn {
            granted,
            asked_at,
            renewed_at: granted.at,
            duration,
            is_surely_new,
            talking_since: None,
            grant_to_rtp: None,
            has_unattributed_rtp: false,
            is_superseded: false,
            is_reported: false,
        });
    }

    /// The holder is granted the floor again. The new Duration may be the time that is left, or T2 may start again, so
    /// the longer reading is kept.
    pub fn on_renewal(&mut self, cx: &mut Context<'_>, key: LegKey, duration: u16) {
        if let Some(turn) = &mut self.turn {
            let now = cx.now.at;
            cx.observe_turn(key, TurnEvent::Renewed);
            turn.renewed_at = now;
            turn.talking_since = None;
            turn.duration = turn.duration.max(duration);
            self.request_status = RequestStatus::NotAsking(now);
        }
    }

    /// The participant sends RTP. Returns whether this is the first RTP of a turn.
    pub fn on_rtp(&mut self, cx: &mut Context<'_>, key: LegKey) -> bool {
        let Some(turn) = &mut self.turn else { return false };
        turn.talking_since.get_or_insert(cx.now);
        let is_first = turn.grant_to_rtp.is_none();
        if is_first {
            turn.grant_to_rtp = Some(cx.now.at - turn.granted.at);
            cx.observe_turn(key, TurnEvent::Speech);
        }
        is_first
    }

    /// RTP flows that may or may not be the participant's.
    pub fn on_unattributed_rtp(&mut self, cx: &mut Context<'_>, key: LegKey) {
        if let Some(turn) = self.turn.as_mut().filter(|turn| !turn.has_unattributed_rtp) {
            turn.has_unattributed_rtp = true;
            cx.observe_turn(key, TurnEvent::UnattributedRtp);
        }
    }

    /// The server's T2 may start afresh, as when the other talker of a dual floor ends (6.3.6.3.9).
    pub fn restart_talk_time(&mut self) {
        if let Some(turn) = &mut self.turn {
            turn.talking_since = None;
        }
    }

    /// The participant sends a Floor Release.
    pub fn on_release(&mut self, cx: &mut Context<'_>, key: LegKey) {
        self.end_turn(cx, key);
        self.request_status = RequestStatus::NotAsking(cx.now.at);
        self.released = Some(cx.now);
    }

    /// The current message shows that the server no longer has the participant as the holder.
    pub fn on_withdrawal(&mut self, cx: &mut Context<'_>, key: LegKey) {
        self.end_turn(cx, key);
        self.withdrawn = Some(cx.now);
    }

    fn end_turn(&mut self, cx: &mut Context<'_>, key: LegKey) {
        if let Some(turn) = self.turn.take() {
            self.ended_at = Some(cx.now.at);
            let talk_time = self.released.is_none().then_some(cx.now.at - turn.granted.at);
            cx.observe_turn(key, TurnEvent::Ended { talk_time });
        }
    }

    /// The participant has a part in a dual floor, so the grant to the other talker does not supersede its turn. An
    /// overriding talker stays one.
    pub fn on_dual_floor(&mut self, part: DualPart) {
        self.dual = self.dual.max(part);
        if let Some(turn) = &mut self.turn {
            turn.is_superseded = false;
        }
    }

    /// A Floor Idle or Floor Taken that cannot have crossed the participant's Floor Release ends its part in a dual
    /// floor.
    pub fn on_idle_or_taken(&mut self, cx: &Context<'_>) {
        if self.released.is_some_and(|released| !cx.in_flight(released.at)) {
            self.dual = DualPart::None;
        }
    }

    pub fn mark_superseded(&mut self) {
        if let Some(turn) = &mut self.turn {
            turn.is_superseded = true;
        }
    }

    pub fn mark_reported(&mut self) {
        if let Some(turn) = &mut self.turn {
            turn.is_reported = true;
        }
    }
}
