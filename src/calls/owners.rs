//! Ties an RTP stream to a leg: by SDP, by SSRC, or by starting right after a grant.

use super::leg::{Leg, LegKey};
use super::party::{Role, Side};
use super::registry::{Legs, only};
use super::settings::UNSEEN_GRANT;
use super::speech::PAUSE;
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, SECOND};
use smallvec::SmallVec;

/// A talker's first packet comes this soon after its grant, if it is to be known by that.
const FIRST_PACKET: Nanos = 3 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    None,
    /// From a participant. It is `proven` once SDP names it, or it has flowed while the leg had the floor.
    Talker {
        leg: LegKey,
        proven: bool,
    },
    /// From a participant, by a guess too weak to judge it on.
    Presumed(LegKey),
    /// To a participant. Unless it `is_sure`, it may be for another leg of that host.
    Listener {
        leg: LegKey,
        is_sure: bool,
    },
}

impl Owner {
    pub fn leg(self) -> Option<LegKey> {
        match self {
            Self::None => None,
            Self::Talker { leg, .. } | Self::Presumed(leg) | Self::Listener { leg, .. } => Some(leg),
        }
    }
}

/// What is known of a stream.
#[derive(Clone, Copy)]
pub struct Clues {
    pub src: Endpoint,
    pub dst: Endpoint,
    pub ssrc: u32,
    /// The start of its burst.
    pub since: Nanos,
    /// The talker that it has had so far, and whether that was proven.
    pub known: Option<(LegKey, bool)>,
    /// The leg and the sending side, by SDP.
    pub described: Option<(LegKey, Side)>,
    /// Some SDP has its source as an audio address.
    pub is_announced: bool,
    /// The talker of the stream that goes the other way, and whether that is proven.
    pub opposite: Option<(LegKey, bool)>,
}

pub fn find(legs: &mut Legs<'_>, clues: &Clues) -> Owner {
    if let Some((leg, Side::Server)) = clues.described {
        return Owner::Listener { leg, is_sure: true };
    }
    let mut rivals = SmallVec::new();
    match talker(legs, clues, &mut rivals) {
        Found::Owner(owner) => return owner,
        Found::Contested(key) => {
            legs.leg(key).uplink_rtp_mut().contest(true);
            return Owner::None;
        }
        Found::Nobody => rivals.into_iter().for_each(|key| legs.leg(key).uplink_rtp_mut().lose_track()),
    }
    // A trunk gets one stream for all behind it.
    let between = legs.speakers().between(clues.dst.host, clues.src.host).iter().copied();
    let sole = only(between.filter(|&key| !legs[key].is_tagged()));
    let Some((key, proven)) = clues.opposite.or(sole.map(|key| (key, false))) else { return Owner::None };
    let Some(leg) = legs.live(key) else { return Owner::None };
    // One client may use one port in several calls.
    let is_sure = !leg.shares_ports() && (sole == Some(key) || proven && !legs.has_same_host_and_ssrc(leg));
    // What goes to another port than it speaks from may be for a leg that is yet to show.
    let is_sure =
        is_sure && (leg.uplink_rtp().port().is_none_or(|port| port == clues.dst.port) || legs.now().at > UNSEEN_GRANT);
    Owner::Listener { leg: key, is_sure }
}

enum Found {
    Owner(Owner),
    /// It has the SSRC of this holder, whose RTP flows elsewhere.
    Contested(LegKey),
    Nobody,
}

/// Where it finds nobody, `rivals` gets the holders that it could belong to.
fn talker(legs: &Legs<'_>, clues: &Clues, rivals: &mut SmallVec<[LegKey; 4]>) -> Found {
    let Clues { src, dst, ssrc, since, described, .. } = *clues;
    let (now, window, speakers) = (legs.now().at, legs.settings().in_flight, legs.speakers());
    let is_live = |key: &LegKey| {
        // Of the calls that share ports, each has the streams that its SDP names and no others.
        let may_own = |leg: &Leg| described.is_some() || !leg.shares_ports();
        legs.live(*key)
            .is_some_and(|leg| !leg.has_ended() && leg.role(Side::Client) != Role::NonControlling && may_own(leg))
    };
    let has_floor = |key: LegKey| legs[key].turn().is_some();
    let follows_grant = |key: LegKey| legs[key].turn().is_some_and(|turn| since >= turn.at);
    let is_its_own = |key: LegKey| described.is_some() || speakers.has(key, ssrc);
    let may_start =
        |key: LegKey| legs[key].may_be_sending(now, window) && !legs[key].uplink_rtp().is_steady(now, window);
    // Where calls share the ports, the SDP of the others may lie before the capture.
    if described.is_some_and(|(key, _)| legs[key].shares_ports() && !has_floor(key) && !speakers.has(key, ssrc)) {
        return Found::Owner(Owner::None);
    }
    // A burst that outlasts its talker's call does not become a namesake's.
    if described.is_none()
        && since < now
        && clues.known.is_some_and(|(key, _)| legs.live(key).is_some_and(Leg::has_ended))
    {
        return Found::Nobody;
    }
    let known = described.map(|(leg, _)| (leg, true)).or(clues.known).filter(|(leg, _)| is_live(leg));
    // At the start of the capture a burst only seems to begin.
    let is_seen_to_start = |leg: LegKey| since > PAUSE || legs[leg].has_acted() || described.is_some();
    // A burst that is older than the grant may be a namesake's.
    let holder = |leg: LegKey| {
        let proven = is_seen_to_start(leg) && follows_grant(leg) || known == Some((leg, true));
        Found::Owner(Owner::Talker { leg, proven })
    };
    if let Some((leg, _)) = known.filter(|&(leg, _)| has_floor(leg) && is_its_own(leg)) {
        return holder(leg);
    }
    // One client may use one SSRC, and even one stream, in several calls; so may several clients behind NAT.
    let mut namesakes: SmallVec<[LegKey; 4]> =
        speakers.namesakes(src.host, ssrc).iter().copied().filter(is_live).collect();
    // Media may go to another host than floor control does, but what a relay passes down is not its own.
    let goes_down = dst.host.is_group() || !speakers.between(dst.host, src.host).is_empty();
    let goes_to_server = |key: LegKey| legs[key].server().host == dst.host;
    if goes_down || namesakes.iter().any(|&key| goes_to_server(key)) {
        namesakes.retain(|key| goes_to_server(*key));
    }
    let known = known.filter(|&(leg, _)| described.is_some() || !goes_down || goes_to_server(leg));
    // A holder whose RTP flows elsewhere does not own this stream too.
    let wants_stream = |key: LegKey| {
        let last_at = legs[key].uplink_rtp().last().at;
        let is_silent = since - last_at > PAUSE || legs[key].turn().is_some_and(|turn| last_at < turn.at);
        has_floor(key)
            && (known.is_some_and(|(known, _)| known == key) || is_silent)
            && (known.is_some() || follows_grant(key))
    };
    let is_stolen = |key: LegKey| {
        let is_anothers = |(known, proven): (LegKey, bool)| proven && legs[known].client() != legs[key].client();
        legs[key].uplink_rtp().is_followed() && known.is_some_and(is_anothers)
    };
    // Among several, only the start of a burst tells, and only if no other can be starting one.
    let starters = namesakes.iter().copied().filter(|&key| namesakes.len() == 1 || now == since && may_start(key));
    if let Some(leg) = only(starters).filter(|&key| wants_stream(key) && !is_stolen(key)) {
        return holder(leg);
    }
    if let Some((leg, true)) = known.filter(|&(leg, _)| namesakes.is_empty() || is_its_own(leg)) {
        let is_claimed = namesakes.iter().any(|&other| other != leg && may_start(other));
        let is_sure = described.is_some() || has_floor(leg) || !is_claimed;
        return Found::Owner(if is_sure { Owner::Talker { leg, proven: true } } else { Owner::Presumed(leg) });
    }
    if let Some(leg) = only(namesakes.iter().copied()).filter(|&key| goes_to_server(key)) {
        if has_floor(leg) && !wants_stream(leg) && src.host != dst.host {
            return Found::Contested(leg);
        }
        // A burst older than the leg may be that of a namesake whose floor control is yet to show.
        let record = legs[leg].history();
        if since > PAUSE && since > record.first().at || record.has_since(&[crate::wire::Kind::Revoke], since) {
            return Found::Owner(Owner::Talker { leg, proven: false });
        }
    }
    let is_quiet = || !legs.in_flight(legs.unplaced_speech_to(src.host));
    let just_granted = |key: &LegKey| {
        let is_soon = legs[*key].turn().is_some_and(|turn| (0..FIRST_PACKET).contains(&(since - turn.at)));
        is_soon && (is_seen_to_start(*key) || is_quiet()) && !legs[*key].uplink_rtp().is_followed()
    };
    let grantees = speakers.grantees(src.host, dst.host).iter().copied().filter(is_live).filter(just_granted);
    // On one host, a relayed copy would pass for the talker's own.
    let is_unclaimed = namesakes.is_empty() && src.host != dst.host && now == since && !clues.is_announced;
    if let Some(leg) = only(grantees).filter(|_| is_unclaimed) {
        return Found::Owner(Owner::Talker { leg, proven: true });
    }
    rivals.extend(namesakes.into_iter().filter(|&key| has_floor(key)));
    Found::Nobody
}
