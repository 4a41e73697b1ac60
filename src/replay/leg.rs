//! One leg: the floor control between one participant and its server.

use super::acks::Asked;
use super::attempts::Attempt;
use super::belief::Belief;
use super::dialogs::Terms;
use super::hold::Hold;
use super::legs::{Route, Tag};
use super::naming::User;
use super::observer::Sleeper;
use super::relay::Relayed;
use super::sequence::{Sequence, Talker};
use super::session::Session;
use super::story::Story;
use super::{Anomaly, CallKey, Context, LegKey, Party, Place, Role, What};
use crate::capture::Endpoint;
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND, Stamp};
use crate::machine::{States, Timer, towards};
use crate::wire::Kind;
use smallvec::SmallVec;
use std::ops::{Index, IndexMut};

/// A pause in which one call can end and another start on its ports.
pub const BETWEEN_CALLS: Nanos = 3 * SECOND;
const MAX_PARKED: usize = 64;
pub const ENDED_UNSEEN: &str = "the call may have ended unseen at that moment";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    #[inline]
    pub fn other(self) -> Self {
        if self == Self::Client { Self::Server } else { Self::Client }
    }
}

/// One end of a leg.
#[derive(Clone, Debug)]
pub struct End {
    pub address: Endpoint,
    pub role: Role,
    /// The user has stated the role.
    pub role_is_known: bool,
    /// Its host has legs on both sides.
    pub is_relay: bool,
    /// In the header of its messages.
    pub ssrc: Option<u32>,
    pub last_at: Nanos,
    /// Counts its runs of like messages, and the messages in the present run.
    pub run: u32,
    pub run_len: u32,
    pub run_of: (Kind, Talker),
}

impl End {
    pub fn new(address: Endpoint, role: Role, stated: Option<Role>) -> Self {
        Self {
            address,
            role: stated.unwrap_or(role),
            role_is_known: stated.is_some(),
            is_relay: false,
            ssrc: None,
            last_at: LONG_AGO,
            run: 0,
            run_len: 0,
            run_of: Default::default(),
        }
    }

    #[inline]
    pub fn has_sent(&self) -> bool {
        self.last_at != LONG_AGO
    }
}

#[derive(Clone, Debug)]
pub struct Ends(pub [End; 2]);

impl Index<Side> for Ends {
    type Output = End;
    #[inline]
    fn index(&self, side: Side) -> &End {
        &self.0[side as usize]
    }
}

impl IndexMut<Side> for Ends {
    #[inline]
    fn index_mut(&mut self, side: Side) -> &mut End {
        &mut self.0[side as usize]
    }
}

/// What must still be seen before an anomaly is certain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proof {
    /// That the party was in the call and that the capture sees its direction: a packet from it `after` then,
    /// or, if the capture has both directions, its peer going on. A call can end unseen, in SIP over TLS.
    Present { side: Side, after: Nanos, repeated: bool },
    /// An Idle or Taken on this leg, so that it is no MBMS listener.
    Notice,
    /// An Idle, a Taken or a Revoke for want of permission on this leg, without a new call showing first.
    SameCall,
    /// That the server has sent it something since then, and so still had it in the call.
    Served(Nanos),
    /// That the holder goes on after then as if it had the floor. If it has been `told` otherwise, only RTP counts.
    GoesOn { after: Nanos, told: bool },
    /// That the holder is still there, and that nothing has ended its hold until then.
    StillHolds { until: Nanos },
    /// That nothing has explained it until then.
    Time(Nanos),
    /// Another message that agrees with the leg's direction.
    Direction,
}

impl Proof {
    /// It is certain as it is.
    pub const NONE: Self = Self::Time(LONG_AGO);
}

pub struct Leg {
    pub key: LegKey,
    /// Its place in the roster.
    pub id: u32,
    pub ends: Ends,
    pub routes: Vec<Route>,
    pub call: CallKey,
    /// Its place among the call's members.
    pub slot: usize,
    /// It belongs to its call beyond doubt, so rules that span legs apply.
    pub sure: bool,
    /// The SSRCs that it is listed under, to find the owner of an RTP stream.
    pub listed_as: SmallVec<[u32; 2]>,
    pub user: Option<User>,
    /// The SSRC that the server knows its speech by.
    pub granted_ssrc: Option<u32>,
    /// Since when the state has been followed.
    pub known_since: Nanos,
    /// The last packet, RTP included.
    pub active_at: Nanos,
    /// The last Idle or Taken, and the last Taken.
    pub notice_at: Nanos,
    pub taken_at: Nanos,
    /// The last Revoke.
    pub revoke_at: Nanos,
    /// The server may remember a dual floor for this listener.
    pub hears_dual: bool,
    /// It may have been a talker when it heard of a dual floor, and has not released since.
    pub talks_dual: bool,
    /// When the server last had it as sending media without the floor.
    pub unreachable_at: Nanos,
    /// Messages that agree with the direction of the leg, less those that do not.
    pub votes: i32,
    /// Every message so far could be off-network.
    pub may_be_off_network: bool,
    /// The capture shows packets both ways between the two hosts.
    pub two_way: bool,
    /// Something was sent that has an answer.
    pub needs_answers: bool,
    /// Its messages are encrypted, so nothing is judged.
    pub opaque: bool,
    /// Times that a header SSRC changed. Several changes suggest calls that share the ports.
    pub ssrc_changes: u32,
    pub ssrc_changed_at: Nanos,
    pub belief: Belief,
    /// The states that the server's machine towards this participant can be in.
    pub view: States,
    pub hold: Hold,
    pub asked: Vec<Asked>,
    /// The last message that was acknowledged, and when.
    pub acked: (Kind, Nanos),
    pub attempt: Option<Attempt>,
    pub sequence: Sequence,
    /// What ended the call, and until when messages may trail it.
    pub ended: Option<(Stamp, Nanos)>,
    pub terms: Option<Box<Terms>>,
    pub session: Option<Box<Session>>,
    pub relayed: Relayed,
    pub story: Option<Box<Story>>,
    pub parked: Vec<(Anomaly, Proof)>,
    pub alarm: Nanos,
}

impl Leg {
    pub fn new(key: LegKey, id: u32, ends: Ends, call: CallKey, cx: &Context<'_>) -> Self {
        let now = cx.now.at;
        Self {
            key,
            id,
            ends,
            routes: Vec::new(),
            call,
            slot: 0,
            sure: false,
            listed_as: SmallVec::new(),
            user: None,
            granted_ssrc: None,
            known_since: now,
            active_at: now,
            notice_at: LONG_AGO,
            taken_at: LONG_AGO,
            revoke_at: LONG_AGO,
            unreachable_at: LONG_AGO,
            hears_dual: true,
            talks_dual: false,
            votes: 0,
            may_be_off_network: true,
            two_way: false,
            needs_answers: false,
            opaque: false,
            ssrc_changes: 0,
            ssrc_changed_at: LONG_AGO,
            belief: Belief::unknown(now),
            view: towards::ACTIVE,
            hold: Hold::default(),
            asked: Vec::new(),
            acked: (Kind::Unknown, LONG_AGO),
            attempt: None,
            sequence: Sequence::default(),
            ended: None,
            terms: None,
            session: None,
            relayed: Relayed::default(),
            story: cx.interest.story.then(Box::default),
            parked: Vec::new(),
            alarm: NEVER,
        }
    }

    #[inline]
    pub fn client(&self) -> Endpoint {
        self.ends[Side::Client].address
    }

    #[inline]
    pub fn server(&self) -> Endpoint {
        self.ends[Side::Server].address
    }

    #[inline]
    pub fn party(&self, side: Side) -> Party {
        Party { address: self.ends[side].address, role: self.ends[side].role }
    }

    #[inline]
    pub fn place(&self, from: Side, repeat: Option<bool>) -> Place {
        Place { leg: self.id, sender: self.party(from), relayed: self.ends[from].is_relay, repeat }
    }

    /// SDP has given it header SSRCs, to tell it from other calls on its ports.
    pub fn shares_ports(&self) -> bool {
        self.routes.iter().any(|route| matches!(route.tag, Tag::Ssrc(_)))
    }

    /// It carries what a non-controlling function gets for all behind it.
    pub fn is_trunk(&self) -> bool {
        self.ends[Side::Client].role == Role::NonControlling && !self.is_tagged()
    }

    /// How a Floor Taken would name this participant.
    #[inline]
    pub fn as_talker(&self) -> Talker {
        Talker {
            ssrc: self.granted_ssrc.or(self.ends[Side::Client].ssrc),
            identity: self.user.as_ref().map(|user| user.digest),
        }
    }

    /// Idle and Taken may be reaching it on an MBMS subchannel instead.
    #[inline]
    pub fn may_listen_to_mbms(&self, cx: &Context<'_>) -> bool {
        self.notice_at == LONG_AGO || cx.mbms_at > self.notice_at + cx.settings.in_flight
    }

    /// A participating function speaks for the participant, and may tell it of the floor by MBMS.
    #[inline]
    pub fn has_stand_in(&self, cx: &Context<'_>) -> bool {
        let end = &self.ends[Side::Client];
        end.role == Role::Participating || !end.role_is_known && cx.stand_ins.contains(&end.address.host)
    }

    /// Something happened that the capture does not show: the states are unknown again, and nothing is owed.
    pub fn forget(&mut self, now: Nanos) {
        (self.belief, self.view, self.known_since) = (Belief::unknown(now), towards::ACTIVE, now);
        let media = std::mem::take(&mut self.hold).media;
        (self.hold.media, self.attempt) = (media, None);
        self.hears_dual = true;
        self.asked.clear();
        self.parked.retain(|(_, proof)| matches!(proof, Proof::Present { .. } | Proof::Notice | Proof::Direction));
    }

    #[inline]
    pub fn wake(&mut self, cx: &mut Context<'_>, at: Nanos) {
        cx.wake(Sleeper::Leg(self.key), &mut self.alarm, at);
    }

    pub fn blame(&self, side: Side, what: What, stamp: Stamp) -> Anomaly {
        Anomaly { relayed: self.ends[side].is_relay, ..Anomaly::new(what, stamp, self.id, self.party(side)) }
    }

    pub fn report(&self, cx: &mut Context<'_>, anomaly: Anomaly) {
        if !self.opaque && self.ssrc_changes < 2 {
            let may_be_shared = anomaly.stamp.at - self.ssrc_changed_at < cx.settings.timer(Timer::T4) / 3;
            cx.observer.anomaly(
                anomaly.doubting(may_be_shared.then_some("an SSRC has changed, so calls may be sharing these ports")),
            );
        }
    }

    /// Holds an anomaly back until its proof is there.
    pub fn park(&mut self, cx: &mut Context<'_>, anomaly: Anomaly, proof: Proof) {
        if let Proof::StillHolds { until: at } | Proof::Time(at) = proof {
            self.wake(cx, at);
        }
        if self.parked.len() >= MAX_PARKED {
            let (oldest, proof) = self.parked.remove(0);
            self.report_unproven(cx, oldest, proof);
        }
        self.parked.push((anomaly, proof));
        self.prove(cx);
    }

    /// Reports the parked anomalies that have become certain; gives the next time to look again.
    pub fn prove(&mut self, cx: &mut Context<'_>) -> Nanos {
        let mut next = NEVER;
        for (anomaly, proof) in std::mem::take(&mut self.parked) {
            let media_at = self.hold.media.last_at;
            let client_at = self.ends[Side::Client].last_at.max(media_at);
            // What ends a hold may have reached it on a subchannel.
            let has_heard = cx.mbms_at >= anomaly.stamp.at - cx.settings.in_flight && self.may_listen_to_mbms(cx);
            let proven = match proof {
                Proof::Present { side, after, repeated } => {
                    let seen_at = if side == Side::Client { client_at } else { self.ends[side].last_at };
                    let peer_goes_on =
                        self.ends[side.other()].last_at > after.saturating_add(cx.settings.answer_timeout);
                    // After a pause, the packets may be those of another call until a sequence number says otherwise.
                    let same_call =
                        !(self.sequence.paused && self.sequence.latest().is_some() && self.may_end_unseen());
                    let in_dialog = side == Side::Server && !self.may_end_unseen() && self.ended.is_none();
                    self.two_way && (repeated || in_dialog || same_call && (seen_at > after || peer_goes_on))
                }
                Proof::Notice => self.notice_at > anomaly.stamp.at && !self.sequence.paused,
                Proof::SameCall => {
                    self.notice_at > anomaly.stamp.at || self.hold.revoked.is_some() && !self.hold.has_grace
                }
                Proof::GoesOn { after, .. } if has_heard => {
                    media_at > after && self.hold.media.since < anomaly.stamp.at - cx.settings.in_flight
                }
                Proof::GoesOn { after, told } => (if told { media_at } else { client_at }) > after,
                Proof::StillHolds { .. } if has_heard && !self.is_talking(cx) => continue,
                Proof::StillHolds { until } => cx.now.at > until && client_at > anomaly.stamp.at,
                Proof::Time(at) => cx.now.at > at,
                Proof::Served(since) => self.ends[Side::Server].last_at.max(self.notice_at) >= since,
                Proof::Direction => self.votes > 1,
            };
            if proven {
                if !anomaly.awaits_twin() {
                    self.report(cx, anomaly);
                }
                continue;
            }
            if let Proof::StillHolds { until: at } | Proof::Time(at) = proof {
                next = if at >= cx.now.at { next.min(at) } else { next };
            }
            self.parked.push((anomaly, proof));
        }
        next
    }

    /// The proof will never come.
    pub fn report_unproven(&self, cx: &mut Context<'_>, anomaly: Anomaly, proof: Proof) {
        let doubt = match proof {
            _ if matches!(anomaly.what, What::MissingTaken { .. } | What::NotForwarded(_)) => return,
            Proof::Present { .. } | Proof::Notice if self.two_way => ENDED_UNSEEN,
            Proof::SameCall => "a new call may have begun unseen, with the floor granted in its SDP",
            Proof::Direction => "the capture hardly shows which end is the server",
            _ => return,
        };
        self.report(cx, anomaly.doubting(Some(doubt)));
    }
}
