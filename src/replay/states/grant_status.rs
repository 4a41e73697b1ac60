//! Where a participant stands with the floor: what it has asked for, and the turn that it has been granted.

use crate::calls::{LegKey, REPEAT_SPAN};
use crate::capture::time::{LONG_AGO, Nanos, SECOND, Stamp};
use crate::replay::context::{Context, Measure};

/// A request that has had no answer is not waiting for one any longer than this: the longest grace period, and more.
const LONGEST_WAIT: Nanos = 15 * SECOND;

/// Whether a grant would answer something.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RequestStatus {
    /// It may have been queued before the capture.
    #[default]
    Unknown,
    /// Since its first Floor Request, if that is what a grant would answer.
    Asking(Option<Nanos>),
    Queued(Nanos),
    /// Not since then.
    Nothing(Nanos),
}

/// The participant's part in a dual floor, which outlasts its turn until the end of that is announced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum DualPart {
    #[default]
    None,
    Overridden,
    Overriding,
}

#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub granted: Stamp,
    /// The first Floor Request that it answers, unless that was queued.
    pub asked_at: Option<Nanos>,
    /// The time of the grant's latest repeat.
    pub renewed_at: Nanos,
    /// In seconds; 0 where it is not known.
    pub duration: u16,
    /// The server surely did not have it as the holder before. If it did, the turn may be older than the capture.
    pub is_fresh: bool,
    /// When the server's T2 can have started at the latest.
    pub talking_since: Option<Stamp>,
    /// From the grant to the first RTP: no round trip to the participant is longer.
    pub reaction: Option<Nanos>,
    /// RTP has flowed that may be its own, so that nothing is known of its silence.
    pub is_obscure: bool,
    /// The floor has been granted to another since.
    pub is_superseded: bool,
    /// The server's fault in this turn has been pointed out.
    pub is_reported: bool,
}

#[derive(Clone, Debug, Default)]
pub struct GrantStatus {
    wish: RequestStatus,
    /// Requests and position requests that have had no answer, and when the last of them was sent.
    open_requests: (u32, Nanos),
    turn: Option<Turn>,
    /// Its latest Release, and the message by which the server ended its turn, unless a grant has followed.
    released: Option<Stamp>,
    withdrawn: Option<Stamp>,
    /// When it last stopped being the holder.
    ended_at: Option<Nanos>,
    dual: DualPart,
}

impl GrantStatus {
    pub fn request_status(&self) -> RequestStatus {
        self.wish
    }

    pub fn turn(&self) -> Option<&Turn> {
        self.turn.as_ref()
    }

    pub fn released(&self) -> Option<Stamp> {
        self.released
    }

    pub fn withdrawn(&self) -> Option<Stamp> {
        self.withdrawn
    }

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
        matches!(self.wish, RequestStatus::Asking(_) | RequestStatus::Queued(_))
    }

    pub fn is_queued(&self) -> bool {
        matches!(self.wish, RequestStatus::Queued(_))
    }

    pub fn has_just_released(&self, cx: &Context<'_>) -> bool {
        self.released.is_some_and(|released| cx.in_flight(released.at))
    }

    /// It has a turn that nothing has ended or disturbed.
    pub fn is_undisturbed(&self) -> bool {
        self.released.is_none() && self.turn.is_some_and(|turn| !turn.is_superseded)
    }

    /// Something that it has sent is still without an answer.
    pub fn has_open_request(&self, cx: &Context<'_>) -> bool {
        self.open_requests.0 > 0 && cx.now.at - self.open_requests.1 <= LONGEST_WAIT
    }

    /// A Floor Request or a Queue Position Request, or an implicit request.
    pub fn on_question(&mut self, cx: &Context<'_>) {
        let open = if self.has_open_request(cx) { self.open_requests.0 } else { 0 };
        self.open_requests = (open.saturating_add(1), cx.now.at);
    }

    pub fn on_answer(&mut self) {
        self.open_requests.0 = self.open_requests.0.saturating_sub(1);
    }

    /// A request. Its access time runs from `since`, if it is the first of an attempt.
    pub fn on_request(&mut self, since: Option<Nanos>) {
        self.wish = match self.wish {
            RequestStatus::Queued(_) => self.wish,
            RequestStatus::Asking(earlier) => RequestStatus::Asking(since.or(earlier)),
            _ => RequestStatus::Asking(since),
        };
    }

    /// The call has been set up, or a request denied: this is what it can want now.
    pub fn on_settled(&mut self, wish: RequestStatus) {
        self.wish = wish;
    }

    /// It is told of its place in the queue, unless that has crossed its Release.
    pub fn on_queued(&mut self, cx: &Context<'_>) {
        if !self.is_queued() && !matches!(self.wish, RequestStatus::Nothing(at) if cx.in_flight(at)) {
            self.wish = RequestStatus::Queued(cx.now.at);
        }
    }

    pub fn on_dequeued(&mut self) {
        self.wish = if self.is_queued() { RequestStatus::Asking(None) } else { self.wish };
    }

    /// The floor is free, so nothing is queued. The participant has been `silent_since` then, waiting for no answer.
    pub fn on_idle(&mut self, cx: &Context<'_>, silent_since: Option<Nanos>) {
        self.on_dequeued();
        self.wish = match self.wish {
            RequestStatus::Unknown if cx.now.at > cx.settings.in_flight => RequestStatus::Nothing(LONG_AGO),
            RequestStatus::Asking(_) if silent_since.is_some_and(|at| cx.now.at - at > REPEAT_SPAN) => {
                RequestStatus::Nothing(cx.now.at)
            }
            wish => wish,
        };
    }

    /// A grant to the holder. Duration may be the time left, or T2 may start again.
    pub fn on_renewal(&mut self, now: Nanos, duration: u16) {
        if let Some(turn) = &mut self.turn {
            (turn.renewed_at, turn.talking_since, turn.duration) = (now, None, turn.duration.max(duration));
            self.wish = RequestStatus::Nothing(now);
        }
    }

    /// A grant, in a message or in SDP, that starts a turn.
    pub fn on_grant(&mut self, cx: &mut Context<'_>, key: LegKey, granted: Stamp, duration: u16, is_fresh: bool) {
        match self.wish {
            RequestStatus::Queued(since) => cx.measure(key, Measure::QueueWait, since),
            RequestStatus::Asking(Some(since)) => cx.measure(key, Measure::AccessTime, since),
            _ => {}
        }
        let asked_at = if let RequestStatus::Asking(since) = self.wish { since } else { None };
        // A Release that crossed the grant ends this turn too.
        self.released.take_if(|_| !matches!(self.wish, RequestStatus::Nothing(at) if cx.in_flight(at)));
        // It may still be the same turn, and the same dual floor.
        self.dual = if self.turn.is_some() { self.dual } else { DualPart::None };
        (self.wish, self.withdrawn) = (RequestStatus::Nothing(granted.at), None);
        self.turn = Some(Turn {
            granted,
            asked_at,
            renewed_at: granted.at,
            duration,
            is_fresh,
            talking_since: None,
            reaction: None,
            is_obscure: false,
            is_superseded: false,
            is_reported: false,
        });
    }

    /// Its RTP flows. Says whether that is the first of the turn.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, key: LegKey) -> bool {
        let Some(turn) = &mut self.turn else { return false };
        turn.talking_since.get_or_insert(cx.now);
        let is_first = turn.reaction.is_none();
        if is_first {
            turn.reaction = Some(cx.now.at - turn.granted.at);
            cx.measure(key, Measure::GrantToMedia, turn.granted.at);
        }
        is_first
    }

    pub fn on_unsure_speech(&mut self) {
        self.turn.iter_mut().for_each(|turn| turn.is_obscure = true);
    }

    /// T2 may start afresh, as when the other talker of a dual floor ends (6.3.6.3.9).
    pub fn restart_talk_time(&mut self) {
        self.turn.iter_mut().for_each(|turn| turn.talking_since = None);
    }

    pub fn on_release(&mut self, cx: &mut Context<'_>, key: LegKey) {
        self.end_turn(cx, key);
        (self.wish, self.released) = (RequestStatus::Nothing(cx.now.at), Some(cx.now));
    }

    pub fn on_withdrawal(&mut self, cx: &mut Context<'_>, key: LegKey) {
        self.end_turn(cx, key);
        self.withdrawn = Some(cx.now);
    }

    fn end_turn(&mut self, cx: &mut Context<'_>, key: LegKey) {
        if let Some(turn) = self.turn.take() {
            self.ended_at = Some(cx.now.at);
            if self.released.is_none() {
                cx.measure(key, Measure::TalkTime, turn.granted.at);
            }
        }
    }

    pub fn on_dual(&mut self, part: DualPart) {
        self.dual = self.dual.max(part);
        self.turn.iter_mut().for_each(|turn| turn.is_superseded = false);
    }

    /// An Idle or Taken well after its Release ends its part in a dual floor.
    pub fn on_notice(&mut self, cx: &Context<'_>) {
        if self.released.is_some_and(|released| !cx.in_flight(released.at)) {
            self.dual = DualPart::None;
        }
    }

    pub fn on_superseded(&mut self) {
        self.turn.iter_mut().for_each(|turn| turn.is_superseded = true);
    }

    pub fn on_reported(&mut self) {
        self.turn.iter_mut().for_each(|turn| turn.is_reported = true);
    }
}
