//! Which legs are there, and how is one found? [`Legs`] holds all live legs, the indexes into them, the call of each,
//! and the queue of events.
//!
//! This part keeps what others have concluded, and reads no packet itself. `queries` has what `replay` and `rules`
//! ask about who is who, `lifecycle` opens and closes legs, `weighing` decides which are in one call, `joining` puts
//! them there, and `addresses` moves them.

mod addresses;
mod directions;
mod directory;
mod host_index;
mod joining;
mod lifecycle;
mod listing;
mod mbms_use;
mod media_hosts;
mod membership;
mod names;
mod queries;
mod routes;
mod unattributed_rtp;
mod unmatched_byes;
mod weighing;

pub use directory::{LegDirectory, LegEntry};
pub use lifecycle::CaptureGaps;
pub use routes::{Discriminator, LegAddresses, UdpFlow};

use super::events::CallEvent;
use super::leg::{Leg, LegId, LegKey, RtpAdvance, RtpPosition};
use super::limits::{Limit, LimitHits};
use super::party::Side;
use super::settings::{Settings, UNSEEN_GRANT};
use super::violation::IdentityViolation;
use crate::capture::Host;
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::machine::Timer;
use crate::wire::Kind;
use directions::SeenDirections;
use foldhash::HashSet;
use host_index::HostIndex;
use mbms_use::MbmsUse;
use media_hosts::MediaHosts;
use membership::Membership;
use routes::Routes;
use slotmap::{SecondaryMap, SlotMap};
use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use unattributed_rtp::UnattributedRtp;
use unmatched_byes::UnmatchedByes;

/// Beyond this many hosts, a participating function is known only on the legs where it has shown itself.
const MAX_PARTICIPATING_HOSTS: usize = 4_096;

pub struct Legs<'a> {
    settings: &'a Settings,
    now: Stamp,
    continuous_since: u64,

    /// The live legs, and those in `closed`.
    legs: SlotMap<LegKey, Leg>,
    routes: Routes,
    host_index: HostIndex,
    directions: SeenDirections,
    membership: Membership,
    directory: LegDirectory,
    /// For a leg below a relay, the upper leg, in whose call the report will list it.
    upper_ids: SecondaryMap<LegKey, LegId>,

    mbms_use: MbmsUse,
    /// The hosts that have sent a Floor Ack in a listener's place, as a participating function does for MBMS.
    participating_hosts: HashSet<Host>,
    media_hosts: MediaHosts,
    unattributed_rtp: UnattributedRtp,
    unmatched_byes: UnmatchedByes,

    events: VecDeque<CallEvent>,
    /// Closed legs, which stay readable until all events are taken.
    closed: Vec<LegKey>,
    /// Closed legs whose call is not closed yet.
    awaiting_call: Vec<LegId>,
    capture_gaps: CaptureGaps,
    limit_hits: LimitHits,
}

impl Index<LegKey> for Legs<'_> {
    type Output = Leg;

    fn index(&self, key: LegKey) -> &Leg {
        &self.legs[key]
    }
}

impl IndexMut<LegKey> for Legs<'_> {
    fn index_mut(&mut self, key: LegKey) -> &mut Leg {
        &mut self.legs[key]
    }
}

/// The clock, and access to the parts.
impl<'a> Legs<'a> {
    pub(super) fn new(settings: &'a Settings) -> Self {
        Self {
            settings,
            now: Stamp::default(),
            continuous_since: 0,
            legs: SlotMap::default(),
            routes: Routes::default(),
            host_index: HostIndex::default(),
            directions: SeenDirections::default(),
            membership: Membership::default(),
            directory: LegDirectory::default(),
            upper_ids: SecondaryMap::new(),
            mbms_use: MbmsUse::default(),
            participating_hosts: HashSet::default(),
            media_hosts: MediaHosts::default(),
            unattributed_rtp: UnattributedRtp::default(),
            unmatched_byes: UnmatchedByes::default(),
            events: VecDeque::new(),
            closed: Vec::new(),
            awaiting_call: Vec::new(),
            capture_gaps: CaptureGaps::default(),
            limit_hits: LimitHits::default(),
        }
    }

    pub fn settings(&self) -> &'a Settings {
        self.settings
    }

    /// The frame that is being handled.
    pub fn now(&self) -> Stamp {
        self.now
    }

    /// Whether `at` is so recent that a packet seen then, or the answer to it, may still be on its way.
    pub fn in_flight(&self, at: Nanos) -> bool {
        self.now.at - at <= self.settings.in_flight
    }

    /// The frame at which the recorded time last jumped back. How much time really passed there is not known.
    pub fn continuous_since(&self) -> u64 {
        self.continuous_since
    }

    pub(super) fn advance(&mut self, now: Stamp) {
        self.now = now;
    }

    pub(super) fn on_clock_reset(&mut self) {
        self.continuous_since = self.now.frame;
    }

    /// Gives a leg that is live, or that is closed and still has events in the queue.
    pub fn get(&self, key: LegKey) -> Option<&Leg> {
        self.legs.get(key)
    }

    pub(super) fn get_mut(&mut self, key: LegKey) -> Option<&mut Leg> {
        self.legs.get_mut(key)
    }

    /// Gives a leg unless it is closed.
    pub(super) fn live(&self, key: LegKey) -> Option<&Leg> {
        self.legs.get(key).filter(|leg| !leg.is_closed())
    }

    pub(super) fn is_live(&self, key: LegKey) -> bool {
        self.live(key).is_some()
    }

    /// Gives a leg unless it is closed or its call has ended.
    pub(super) fn ongoing(&self, key: LegKey) -> Option<&Leg> {
        self.live(key).filter(|leg| !leg.has_ended())
    }

    pub(super) fn all(&self) -> impl ExactSizeIterator<Item = (LegKey, &Leg)> {
        self.legs.iter()
    }

    pub(super) fn routes(&self) -> &Routes {
        &self.routes
    }

    pub(super) fn routes_mut(&mut self) -> &mut Routes {
        &mut self.routes
    }

    pub(super) fn host_index(&self) -> &HostIndex {
        &self.host_index
    }

    pub(super) fn directions(&self) -> &SeenDirections {
        &self.directions
    }

    pub(super) fn directions_mut(&mut self) -> &mut SeenDirections {
        &mut self.directions
    }

    pub(super) fn membership(&self) -> &Membership {
        &self.membership
    }

    pub(super) fn membership_mut(&mut self) -> &mut Membership {
        &mut self.membership
    }

    pub fn directory(&self) -> &LegDirectory {
        &self.directory
    }

    pub(super) fn unmatched_byes_mut(&mut self) -> &mut UnmatchedByes {
        &mut self.unmatched_byes
    }

    pub(super) fn directory_mut(&mut self) -> &mut LegDirectory {
        &mut self.directory
    }

    /// Whether the limit leaves room for one more than `count`. Counts a hit if it does not.
    pub(super) fn admits(&mut self, limit: &Limit, count: usize) -> bool {
        self.limit_hits.admits(limit, count, self.now)
    }
}

/// The queue of events.
impl Legs<'_> {
    pub(super) fn emit(&mut self, event: CallEvent) {
        self.events.push_back(event);
    }

    /// Reports that one side of a leg has committed a violation in the present frame.
    pub(super) fn report_violation(&mut self, leg: LegKey, by: Side, violation: IdentityViolation) {
        self.emit(CallEvent::Violation { leg, by, stamp: self.now, violation });
    }

    pub(super) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    /// Takes the oldest event. Once there is none, nothing refers to the closed legs any more, and they are dropped.
    pub(super) fn next_event(&mut self) -> Option<CallEvent> {
        let event = self.events.pop_front();
        if event.is_none() {
            for key in self.closed.drain(..) {
                self.host_index.remove_leg(key, &self.legs[key]);
                self.membership.remove(key);
                self.legs.remove(key);
            }
        }
        event
    }
}

/// What packets have shown.
impl Legs<'_> {
    /// Records a packet on a leg. A pause before the packet matters only if the call may have ended unseen.
    pub(super) fn on_packet(&mut self, key: LegKey) {
        let leg = &mut self.legs[key];
        if leg.may_end_unseen() {
            leg.history_mut().on_packet(self.now.at, self.settings.timer(Timer::T4));
            if self.membership.is_over(key) {
                leg.history_mut().on_signs_of_redial();
            }
        } else {
            leg.history_mut().on_packet_of_same_call(self.now.at);
        }
    }

    /// Records a packet of the participant's own RTP, and reports it by an event.
    pub(super) fn report_uplink_rtp(&mut self, key: LegKey, advance: RtpAdvance) {
        self.on_packet(key);
        let leg = &mut self.legs[key];
        leg.uplink_rtp_mut().on_reported_packet(advance, self.now, self.continuous_since);
        // A call whose SDP grants the floor opens with speech, so speech that ends a pause may start a new call.
        if leg.history().resumed_at() == self.now.at {
            leg.history_mut().on_sign_of_new_call();
        }
        self.emit(CallEvent::RtpFromClient { leg: key, sure: true });
    }

    /// Records an RTP packet to a leg's client. Gives false if the leg no longer exists.
    pub(super) fn on_downlink_rtp(&mut self, key: LegKey, ssrc: u32, position: RtpPosition) -> bool {
        let Some(leg) = self.legs.get_mut(key) else { return false };
        let is_report_due = leg.downlink_rtp_mut().on_packet(ssrc, position, self.now);
        if is_report_due {
            // The replay needs the event in three cases only: a relay must pass the RTP on, a participant that has
            // just joined must be told who is talking, and a listener may have asked for no speech.
            let is_relayed = !leg.lower_legs().is_empty();
            let was_seen_to_join = leg.sdp().is_some() || leg.is_pre_established();
            let is_unwanted = leg.downlink_rtp().has_declined_since(self.now.at);
            if is_relayed || is_unwanted || was_seen_to_join && leg.history().latest(Kind::Taken).at == LONG_AGO {
                self.emit(CallEvent::RtpToClient(key));
            }
        }
        true
    }

    /// Records a packet other than floor control between two hosts.
    pub(super) fn note_direction(&mut self, src: Host, dst: Host) {
        self.directions.on_packet(src, dst, self.now.at);
    }

    /// Forgets the hosts that have no leg between them, and have had no packet since `since`.
    pub(super) fn forget_directions(&mut self, since: Nanos) {
        self.directions.forget_before(since, |client, server| self.host_index.count_between(client, server) > 0);
    }

    pub(super) fn on_unattributed_rtp(&mut self, from: Host, to: Host) {
        self.unattributed_rtp.on_packet(from, to, self.now.at);
    }

    /// Records RTP to a host that is not known as the listener of that RTP.
    pub(super) fn on_possible_speech(&mut self, to: Host, ssrc: u32) {
        let server = self.server_behind(to);
        if self.directions.is_server(server) {
            self.unattributed_rtp.on_possible_speech(server, ssrc, self.now.at);
        }
    }

    /// Records the host to which a leg's client sends its RTP.
    pub(super) fn learn_media_host(&mut self, key: LegKey, media_host: Host) {
        self.media_hosts.add(self.legs[key].server().host, media_host);
    }

    /// The checks of the legs that are closed now have yet to be settled, so the BYEs of their hosts are kept.
    pub(super) fn forget_unmatched_byes(&mut self, before: Nanos) {
        let with_leg: HashSet<_> = self.closed.iter().map(|&key| self.legs[key].client().host).collect();
        self.unmatched_byes.forget_before(before, |host| with_leg.contains(&host));
    }

    pub(super) fn forget_unattributed_rtp(&mut self, before: Nanos) {
        self.unattributed_rtp.forget_before(before.min(self.now.at - UNSEEN_GRANT));
    }

    /// Records that the participant's RTP may come under this SSRC.
    pub(super) fn learn_ssrc(&mut self, key: LegKey, ssrc: u32) {
        self.host_index.add_ssrc(key, &self.legs[key], ssrc);
    }

    /// Records that a leg's client has been told that nobody has the floor.
    pub(super) fn on_floor_idle(&mut self, key: LegKey) {
        self.host_index.mark_known(key, &self.legs[key]);
    }

    /// Records a grant that starts a turn.
    pub(super) fn on_grant(&mut self, key: LegKey) {
        self.membership.on_grant(key, self.now.at);
        if !self.legs[key].uplink_rtp().is_followed() {
            self.host_index.add_grantee(key, &self.legs[key]);
        }
    }

    /// Has a member of a large call count for the whole call, if its ports may carry another call too.
    pub(super) fn note_signs_of_other_call(&mut self, key: LegKey) {
        if self.membership.is_large(key) && self.legs[key].may_share_ports_since(self.now.at) {
            self.membership.on_sign_of_other_call(key);
        }
    }

    /// If a leg has the floor or has had a message with another port, remembers any other client at its address. That
    /// client may have left by the time that a suspicion is settled.
    pub(super) fn note_neighbour(&mut self, key: LegKey) {
        let leg = &self.legs[key];
        if (leg.has_open_grant() || leg.other_port_at() != LONG_AGO) && self.has_other_client_on_host(key) {
            self.legs[key].on_neighbour();
        }
    }

    /// Records floor control on an MBMS subchannel. `has_listener` says that a leg is known to listen to it.
    pub(super) fn on_mbms_floor_message(&mut self, sender: Host, ssrc: u32, has_listener: bool) {
        let is_known = has_listener || self.directions.is_server(sender);
        self.mbms_use.on_floor_message(sender, ssrc, is_known, self.now.at);
    }

    pub(super) fn add_participating_host(&mut self, host: Host) {
        if self.participating_hosts.len() < MAX_PARTICIPATING_HOSTS {
            self.participating_hosts.insert(host);
        }
    }
}
