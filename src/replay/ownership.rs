//! Ties an RTP stream to a leg: by SDP, by SSRC, or by starting right after a grant.

use super::hold::PAUSE;
use super::leg::{Leg, Side};
use super::media::Owner;
use super::{LegKey, Replay, Role, only};
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, SECOND};
use smallvec::SmallVec;

/// A talker's first packet comes this soon after its grant, if it is to be known by that.
const FIRST_PACKET: Nanos = 3 * SECOND;

impl Replay<'_> {
    /// `since` is the start of the burst.
    pub(super) fn find_owner(
        &mut self,
        (src, dst): (Endpoint, Endpoint),
        ssrc: u32,
        known: Owner,
        since: Nanos,
    ) -> Owner {
        if let Some((group, member)) = self.off_network_talker(src, dst, ssrc, known) {
            return Owner::Member(group, member);
        }
        let described = self.described_media(src, dst);
        let (legs, cx) = (&self.legs, &self.cx);
        let live = |key: LegKey| {
            // Of the calls that share ports, each has the streams that its SDP names and no others.
            let may_own = |leg: &&Leg| described.is_some() || !leg.shares_ports();
            legs.get(key)
                .filter(|leg| leg.ended.is_none() && leg.ends[Side::Client].role != Role::NonControlling)
                .filter(may_own)
        };
        let has_floor = |leg: &Leg| leg.hold.granted.is_some();
        // Where calls share the ports, the SDP of the others may lie before the capture.
        let is_anothers = |leg: &Leg| leg.shares_ports() && !has_floor(leg) && !leg.listed_as.contains(&ssrc);
        if described.is_some_and(|(leg, side)| side == Side::Client && is_anothers(&legs[leg])) {
            return Owner::None;
        }
        let known = match (described, known) {
            (Some((leg, Side::Client)), _) => Some((leg, true)),
            (Some((leg, Side::Server)), _) => return Owner::Downlink(leg),
            (None, Owner::Uplink { leg, proven }) => Some((leg, proven)),
            _ => None,
        };
        let known = known.filter(|&(leg, _)| live(leg).is_some());
        // A burst that is older than the grant may be a namesake's.
        let uplink = |leg: &Leg| {
            // At the start of the capture a burst only seems to begin.
            let is_seen_to_start = since > PAUSE || leg.belief.has_sent() || described.is_some();
            let follows_grant = is_seen_to_start && leg.hold.granted.is_some_and(|it| since >= it.at);
            Owner::Uplink { leg: leg.key, proven: follows_grant || known == Some((leg.key, true)) }
        };
        if let Some((leg, _)) = known
            .filter(|&(leg, _)| has_floor(&legs[leg]) && (described.is_some() || legs[leg].listed_as.contains(&ssrc)))
        {
            return uplink(&legs[leg]);
        }
        // One client may use one SSRC, and even one stream, in several calls; so may several clients behind NAT.
        let mut namesakes: SmallVec<[&Leg; 4]> =
            self.media.by_ssrc.get(&(src.host, ssrc)).into_iter().flatten().filter_map(|&key| live(key)).collect();
        // Media may go to another host than floor control does, but what a relay passes down is not its own.
        let goes_down = dst.host.is_group() || self.media.by_hosts.contains_key(&(dst.host, src.host));
        if goes_down || namesakes.iter().any(|leg| leg.server().host == dst.host) {
            namesakes.retain(|leg| leg.server().host == dst.host);
        }
        let known = known.filter(|&(leg, _)| described.is_some() || !goes_down || legs[leg].server().host == dst.host);
        // A holder whose RTP flows elsewhere does not own this stream too.
        let wants_stream = |leg: &Leg| {
            has_floor(leg)
                && (known.is_some_and(|(known, _)| known == leg.key)
                    || since - leg.hold.media.last_at > PAUSE
                    || leg.hold.media.last_at < leg.hold.granted.map_or(0, |it| it.at))
                && (known.is_some() || leg.hold.granted.is_some_and(|it| since >= it.at))
        };
        let is_stolen = |leg: &Leg| {
            leg.hold.media.followed
                && known
                    .is_some_and(|(known, proven)| proven && known != leg.key && legs[known].client() != leg.client())
        };
        // Among several, only the start of a burst tells, and only if no other can be starting one.
        let may_start =
            |leg: &&&Leg| namesakes.len() == 1 || cx.now.at == since && leg.may_be_sending(cx) && !leg.is_talking(cx);
        if let Some(leg) = only(namesakes.iter().filter(may_start)).filter(|leg| wants_stream(leg) && !is_stolen(leg)) {
            return uplink(leg);
        }
        if let Some((leg, true)) =
            known.filter(|&(leg, _)| namesakes.is_empty() || described.is_some() || legs[leg].listed_as.contains(&ssrc))
        {
            let is_claimed = |other: &&Leg| other.key != leg && other.may_be_sending(cx) && !other.is_talking(cx);
            let is_sure = described.is_some() || has_floor(&legs[leg]) || !namesakes.iter().any(is_claimed);
            return if is_sure { Owner::Uplink { leg, proven: true } } else { Owner::Presumed(leg) };
        }
        // A burst older than the leg may be that of a namesake whose floor control is yet to show.
        let began_in_view = |leg: &Leg| since > PAUSE && since > leg.known_since;
        if let Some(leg) = only(namesakes.iter())
            .filter(|leg| leg.server().host == dst.host && has_floor(leg) && !wants_stream(leg) && src.host != dst.host)
        {
            let key = leg.key;
            drop(namesakes);
            self.legs[key].hold.media.contested = true;
            return Owner::None;
        }
        if let Some(leg) = only(namesakes.iter())
            .filter(|leg| leg.server().host == dst.host && (began_in_view(leg) || leg.hold.revoked.is_some()))
        {
            return Owner::Uplink { leg: leg.key, proven: false };
        }
        let grantees =
            self.media.grantees.get(&(src.host, dst.host)).into_iter().flatten().filter_map(|&key| live(key));
        let just_granted = |leg: &Leg| {
            !leg.hold.media.followed && leg.hold.granted.is_some_and(|it| (0..FIRST_PACKET).contains(&(since - it.at)))
        };
        // On one host, a relayed copy would pass for the talker's own.
        if let Some(leg) = only(grantees.filter(|leg| just_granted(leg))).filter(|_| {
            namesakes.is_empty() && src.host != dst.host && cx.now.at == since && !self.dialogs.describes_audio(src)
        }) {
            return Owner::Uplink { leg: leg.key, proven: true };
        }
        let unsure: SmallVec<[LegKey; 4]> = namesakes.iter().filter(|leg| has_floor(leg)).map(|leg| leg.key).collect();
        drop(namesakes);
        for key in unsure {
            self.legs[key].hold.media.followed = false;
        }
        match (self.media.owner(dst, src), self.media.by_hosts.get(&(dst.host, src.host))) {
            (Some(Owner::Uplink { leg, .. }), _) | (_, Some(&(leg, 1))) if self.legs.contains_key(leg) => {
                Owner::Downlink(leg)
            }
            _ => Owner::None,
        }
    }
}
