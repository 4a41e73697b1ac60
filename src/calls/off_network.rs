//! Off-network calls (7.2.3): finds the group and the device that a message or an RTP stream belongs to.

use super::leg::{Leg, LegKey};
use super::limits::Limit;
use super::news::{Closing, LocatedMessage, MessageScope};
use super::party::{Party, Role, Side};
use super::registry::{Legs, only};
use crate::capture::time::{Nanos, SECOND};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::{Kind, Message, digest, field};
use foldhash::HashMap;
use slotmap::{SlotMap, new_key_type};
use smallvec::SmallVec;

const GROUPS: Limit = Limit::large("live off-network groups", 16_384, "packet");
const MEMBERS: Limit = Limit::new("members of an off-network group", 512, "packet");
/// T233 at its limit, after the last repeat of a grant (11.1.2).
pub const GRANT_LIFETIME: Nanos = 6 * SECOND;
/// The latest groups of one host that a new RTP stream is compared with.
const MAX_CANDIDATES: usize = 16;

new_key_type! { struct GroupKey; }

struct Group {
    address: Endpoint,
    members: Vec<LegKey>,
    message_at: Nanos,
}

#[derive(Default)]
pub struct Groups {
    groups: SlotMap<GroupKey, Group>,
    /// By the address that floor control goes to; in a call by unicast, by both of them.
    by_address: HashMap<Endpoint, GroupKey>,
    by_host: HashMap<Host, SmallVec<[GroupKey; 1]>>,
    by_media: HashMap<Endpoint, GroupKey>,
}

/// Whether a message shows a unicast flow that was taken for a leg to be an off-network private call.
///
/// Off-network every message has a User ID, none has a sequence number, and both ends grant and request.
pub fn shows_private_call(leg: &mut Leg, from: Side, message: &Message<'_>) -> bool {
    if message.user().is_none() || message.has(field::SEQUENCE) || leg.sdp().is_some() {
        leg.settle_on_network();
        return false;
    }
    let both_ways = matches!(
        (message.kind, from),
        (Kind::Request | Kind::Release, Side::Server) | (Kind::Granted | Kind::Deny, Side::Client)
    );
    both_ways || message.kind == Kind::Taken || message.kind == Kind::Granted && !message.has(field::DURATION)
}

impl Groups {
    /// Whether floor control of a group goes to this address.
    pub fn has(&self, dst: Endpoint) -> bool {
        !self.by_address.is_empty() && self.by_address.contains_key(&dst)
    }

    /// The device that has sent floor control by these addresses before.
    pub fn sender(&self, legs: &Legs<'_>, datagram: &Datagram<'_>) -> Option<LegKey> {
        let mut members = self.groups[*self.by_address.get(&datagram.dst)?].members.iter().copied();
        members.find(|&key| legs[key].history().has_sent(Side::Client) && legs[key].client() == datagram.src)
    }

    /// Some off-network call sends to this host.
    pub fn has_host(&self, host: Host) -> bool {
        self.by_host.contains_key(&host)
    }

    /// A device that only listens stays for as long as its group.
    pub fn close_quiet_since(&mut self, legs: &mut Legs<'_>, since: Nanos) {
        self.groups.retain(|_, group| {
            let is_live = group.members.iter().any(|&member| legs[member].history().active_at() >= since);
            group.members.iter().filter(|_| !is_live).for_each(|&member| legs.close(member, Closing::Quiet));
            is_live
        });
        self.by_address.retain(|_, key| self.groups.contains_key(*key));
        self.by_media.retain(|_, key| self.groups.contains_key(*key));
        self.by_host.retain(|_, keys| {
            keys.retain(|key| self.groups.contains_key(*key));
            !keys.is_empty()
        });
    }

    /// The client of what was taken for a leg becomes the first device of a private call.
    pub fn take_over(&mut self, legs: &mut Legs<'_>, old: LegKey, datagram: &Datagram<'_>, ssrc: u32) -> Option<()> {
        let leg = &legs[old];
        let (id, client, ssrc) = (leg.id(), leg.client(), leg.headers().ssrc(Side::Client).unwrap_or(ssrc));
        legs.close(old, Closing::Mistaken);
        let group = self.group_at(legs, datagram)?;
        let member = self.add_member(legs, group, client, ssrc)?;
        let member = legs[member].id();
        legs.roster().replace(id, member);
        Some(())
    }

    /// The device that has sent a message.
    pub fn locate(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, ssrc: u32) -> Option<LegKey> {
        let (group, src) = (self.group_at(legs, datagram)?, datagram.src);
        self.groups[group].message_at = legs.now().at;
        let members = || self.groups[group].members.iter().copied();
        let has_port = |key: LegKey| legs[key].history().has_sent(Side::Client);
        let known = self.sender(legs, datagram);
        if known.is_some() {
            return known;
        }
        let by_media = members().find(|&key| !has_port(key) && legs[key].client().host == src.host);
        let key = by_media.or_else(|| self.add_member(legs, group, src, ssrc))?;
        legs.leg(key).move_to(src);
        legs.leg(key).headers_mut().adopt(Side::Client, ssrc);
        Some(key)
    }

    fn group_at(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>) -> Option<GroupKey> {
        let address = datagram.dst;
        if let Some(&key) = self.by_address.get(&address) {
            return Some(key);
        }
        legs.admits(&GROUPS, self.groups.len()).then_some(())?;
        let key = self.groups.insert(Group { address, members: Vec::new(), message_at: legs.now().at });
        let is_unicast = !address.host.is_group() && !address.host.may_be_broadcast();
        for address in [address].into_iter().chain(is_unicast.then_some(datagram.src)) {
            self.by_address.insert(address, key);
            self.by_host.entry(address.host).or_default().push(key);
        }
        Some(key)
    }

    fn add_member(&mut self, legs: &mut Legs<'_>, group: GroupKey, address: Endpoint, ssrc: u32) -> Option<LegKey> {
        let group = &mut self.groups[group];
        legs.admits(&MEMBERS, group.members.len()).then_some(())?;
        let key = legs.open([address, group.address].map(|address| Party { address, role: Role::OffNetwork }))?;
        legs.leg(key).headers_mut().adopt(Side::Client, ssrc);
        group.members.push(key);
        legs.prove_together(key, group.members[0]);
        Some(key)
    }

    /// The device that an RTP stream belongs to. It has been `known` to be this one's.
    pub fn talker(
        &mut self,
        legs: &mut Legs<'_>,
        (src, dst): (Endpoint, Endpoint),
        ssrc: u32,
        known: Option<LegKey>,
    ) -> Option<LegKey> {
        let candidates = self.by_host.get(&dst.host)?;
        let has_ssrc = |key: &LegKey| legs.live(*key).is_some_and(|leg| leg.headers().ssrc(Side::Client) == Some(ssrc));
        let find = |group: &Group| {
            let of_host = || group.members.iter().copied().filter(|&key| legs[key].client().host == src.host);
            of_host().find(has_ssrc).or_else(|| only(of_host()))
        };
        let has_talker = |key: &&GroupKey| {
            let group = &self.groups[**key];
            legs.now().at - group.message_at < GRANT_LIFETIME && find(group).is_some_and(|it| legs[it].turn().is_some())
        };
        let group = match self.by_media.get(&dst) {
            Some(_) if known.filter(has_ssrc).is_some() => return known,
            Some(&group) => group,
            None => *only(candidates.iter().rev().take(MAX_CANDIDATES).filter(has_talker))?,
        };
        self.by_media.insert(dst, group);
        find(&self.groups[group]).or_else(|| self.add_member(legs, group, src, ssrc))
    }
}

/// A sound message of a known kind from a device.
pub fn follow(legs: &mut Legs<'_>, sender: LegKey, message: &Message<'_>) -> LocatedMessage {
    let (kind, now) = (message.kind, legs.now());
    let is_answer = matches!(kind, Kind::Granted | Kind::Deny | Kind::PositionInfo);
    let subject = is_answer.then(|| subject(legs, sender, message)).flatten();
    // A call opens with a grant to oneself, which names no other SSRC.
    let opens = kind == Kind::Granted
        && subject.map_or(message.talker_ssrc.is_none_or(|ssrc| ssrc == message.ssrc), |it| it == sender);
    let leg = legs.leg(sender);
    leg.history_mut().on_message(Side::Client, kind, now);
    leg.uplink_rtp_mut().watch();
    message.user().filter(|_| !is_answer || opens).into_iter().for_each(|user| leg.declare(user));
    if opens || matches!(kind, Kind::Taken | Kind::Deny | Kind::PositionInfo) {
        leg.start_turn(now);
    } else {
        leg.end_turn();
    }
    if let Some(grantee) = subject.filter(|_| kind == Kind::Granted) {
        legs.leg(grantee).start_turn(now);
    }
    LocatedMessage::new(sender, Side::Client, MessageScope::OffNetwork { subject, opens })
}

/// The device that a Granted, Deny or Queue Position Info is about.
fn subject(legs: &Legs<'_>, sender: LegKey, message: &Message<'_>) -> Option<LegKey> {
    let queued = message.field(field::QUEUED_USER).filter(|_| message.kind == Kind::PositionInfo);
    let user = queued.or(message.user()).map(digest);
    let members = || legs.members(legs.call(sender)).iter().copied().map(|key| (key, legs[key].name()));
    let by_user = members().find(|(_, name)| user.is_some() && name.identity == user);
    let by_ssrc = || members().find(|(_, name)| name.identity.is_none() && name.ssrc == message.talker_ssrc);
    by_user.or_else(by_ssrc).map(|(key, _)| key)
}
