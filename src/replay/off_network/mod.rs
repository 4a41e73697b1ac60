//! Off-network calls (7.2.3): finds the group and the member that a message or an RTP stream belongs to.

mod group;
mod member;
mod story;

use super::hold::PAUSE;
use super::leg::Side;
use super::media::Owner;
use super::sequence::digest;
use super::{Anomaly, Context, GroupKey, LegKey, Place, Replay, Role, What, only};
use crate::capture::time::Nanos;
use crate::capture::{Datagram, Endpoint, Host};
use crate::machine::off_network::{ACTIVE, HAS_PERMISSION, OFFERED};
use crate::wire::{Kind, Message, Visibility, field};
use foldhash::HashMap;
use group::Group;
use member::GRANT_LIFETIME;
use slotmap::SlotMap;
use smallvec::SmallVec;

pub const MAX_GROUPS: usize = 16_384;
pub const MAX_MEMBERS: usize = 512;

#[derive(Default)]
pub struct Groups {
    groups: SlotMap<GroupKey, Group>,
    /// By the address that floor control goes to; in a call by unicast, by both of them.
    by_address: HashMap<Endpoint, GroupKey>,
    by_host: HashMap<Host, SmallVec<[GroupKey; 1]>>,
    by_media: HashMap<Endpoint, GroupKey>,
}

impl Groups {
    #[inline]
    pub fn has(&self, datagram: &Datagram<'_>) -> bool {
        !self.by_address.is_empty() && self.by_address.contains_key(&datagram.dst)
    }

    pub fn member_id(&self, group: GroupKey, member: usize) -> u32 {
        self.groups[group].members[member].id
    }

    pub fn wake(&mut self, cx: &mut Context<'_>, key: GroupKey, rings: impl Fn(&mut Nanos) -> bool) {
        if let Some(group) = self.groups.get_mut(key)
            && rings(&mut group.alarm)
        {
            group.tell_of_timers(cx);
        }
    }

    pub fn close_quiet_since(&mut self, since: Nanos) {
        self.groups.retain(|_, group| group.active_at >= since);
        self.by_address.retain(|_, key| self.groups.contains_key(*key));
        self.by_media.retain(|_, key| self.groups.contains_key(*key));
        self.by_host.retain(|_, keys| {
            keys.retain(|key| self.groups.contains_key(*key));
            !keys.is_empty()
        });
    }

    #[inline]
    pub fn on_media(&mut self, cx: &mut Context<'_>, key: GroupKey, talker: usize) {
        let Some(group) = self.groups.get_mut(key) else { return };
        if group.media.1 != Some(talker) || cx.now.at - group.media.0.at > PAUSE {
            group.judge_media(cx, talker);
        }
        (group.media.0, group.active_at, group.members[talker].media_at) = (cx.now, cx.now.at, cx.now.at);
    }
}

impl Replay<'_> {
    pub(super) fn off_network(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, sound: bool) -> Option<Place> {
        let key = self.group_at(datagram)?;
        let members = &self.groups.groups[key].members;
        let known = members.iter().position(|member| member.has_floor_port && member.address == datagram.src);
        let by_media =
            || members.iter().position(|member| !member.has_floor_port && member.address.host == datagram.src.host);
        let index = known.or_else(by_media).or_else(|| self.add_member(key, datagram.src, message.ssrc))?;
        let (group, cx) = (&mut self.groups.groups[key], &mut self.cx);
        group.active_at = cx.now.at;
        let member = &mut group.members[index];
        let (leg, entry) = (member.id, self.roster.get(member.id));
        if !std::mem::replace(&mut member.has_floor_port, true) {
            (member.address, member.ssrc, entry.address, entry.ssrc) =
                (datagram.src, message.ssrc, datagram.src, Some(message.ssrc));
        }
        let sender = member.party();
        if message.visibility == Visibility::Encrypted && !std::mem::replace(&mut group.opaque, true) {
            cx.observer.anomaly(Anomaly::new(
                What::Encrypted { keys_tried: cx.settings.keys.len() },
                cx.now,
                leg,
                sender,
            ));
        }
        if !sound || message.kind == Kind::Unknown {
            group.members.iter_mut().for_each(|member| (member.states, member.grant_at) = (ACTIVE, cx.now.at));
            return Some(Place { leg, sender, relayed: false, repeat: None });
        }
        let repeat = group.on_message(cx, index, message);
        if let Some(user) =
            message.user.filter(|&user| entry.user.is_none() && group.members[index].user == Some(digest(user)))
        {
            entry.user = Some(String::from_utf8_lossy(user).into());
        }
        #[cfg(test)]
        cx.observer.belief(cx.now, datagram.src, [group.members[index].states, 0]);
        Some(Place { leg, sender, relayed: false, repeat: Some(repeat) })
    }

    fn group_at(&mut self, datagram: &Datagram<'_>) -> Option<GroupKey> {
        let (groups, now, address) = (&mut self.groups, self.cx.now, datagram.dst);
        if let Some(&key) = groups.by_address.get(&address) {
            return Some(key);
        }
        if groups.groups.len() >= MAX_GROUPS {
            self.intake.tally.over_limit(now, "live off-network groups", MAX_GROUPS);
            return None;
        }
        let key = groups.groups.insert_with_key(|key| Group::new(key, address, now));
        let is_unicast = !address.host.is_group() && !address.host.may_be_broadcast();
        for address in [address].into_iter().chain(is_unicast.then_some(datagram.src)) {
            groups.by_address.insert(address, key);
            groups.by_host.entry(address.host).or_default().push(key);
        }
        Some(key)
    }

    fn add_member(&mut self, key: GroupKey, address: Endpoint, ssrc: u32) -> Option<usize> {
        let (group, now) = (&mut self.groups.groups[key], self.cx.now);
        if group.members.len() >= MAX_MEMBERS {
            self.intake.tally.over_limit(now, "members of an off-network group", MAX_MEMBERS);
            return None;
        }
        let id = self.roster.add(address, group.address, Role::OffNetwork, now);
        self.roster.get(id).ssrc = Some(ssrc);
        self.roster.join(id, group.members.first().map_or(id, |first| first.id));
        Some(group.admit(&mut self.cx, id, address, ssrc))
    }

    /// The group and member that an RTP stream belongs to.
    pub(super) fn off_network_talker(
        &mut self,
        src: Endpoint,
        dst: Endpoint,
        ssrc: u32,
        known: Owner,
    ) -> Option<(GroupKey, usize)> {
        let groups = &mut self.groups;
        let find = |group: &Group| {
            let of_host = || group.members.iter().enumerate().filter(|(_, member)| member.address.host == src.host);
            of_host()
                .find(|(_, member)| member.ssrc == ssrc)
                .or_else(|| of_host().next().filter(|_| of_host().count() == 1))
                .map(|(index, _)| index)
        };
        let candidates = groups.by_host.get(&dst.host)?.iter().rev().take(16).filter_map(|&key| {
            let group = &groups.groups[key];
            let has_floor = |&member: &usize| {
                group.members[member].states & (HAS_PERMISSION | OFFERED) != 0
                    && self.cx.now.at - group.active_at < GRANT_LIFETIME
            };
            Some((key, find(group).filter(has_floor)?))
        });
        let key = match (groups.by_media.get(&dst).copied(), known) {
            (Some(key), Owner::Member(group, member))
                if group == key && groups.groups[key].members[member].ssrc == ssrc =>
            {
                return Some((group, member));
            }
            (Some(key), _) => key,
            (None, _) => only(candidates)?.0,
        };
        let member = find(&groups.groups[key]);
        groups.by_media.insert(dst, key);
        Some((key, member.or_else(|| self.add_member(key, src, ssrc))?))
    }

    /// Whether a unicast flow that was taken for a leg is an off-network private call. If so, ends the leg.
    ///
    /// Off-network every message has a User ID, none has a sequence number, and both ends grant and request.
    #[cold]
    pub(super) fn turns_off_network(
        &mut self,
        key: LegKey,
        from: Side,
        datagram: &Datagram<'_>,
        message: &Message<'_>,
    ) -> bool {
        let leg = &mut self.legs[key];
        let has_stated_role = leg.votes > i32::MAX / 4;
        leg.may_be_off_network =
            message.user.is_some() && !message.has(field::SEQUENCE) && leg.terms.is_none() && !has_stated_role;
        let both_ways = matches!(
            (message.kind, from),
            (Kind::Request | Kind::Release, Side::Server) | (Kind::Granted | Kind::Deny, Side::Client)
        );
        let is_typical = message.kind == Kind::Taken || message.kind == Kind::Granted && !message.has(field::DURATION);
        if !leg.may_be_off_network || !(both_ways || is_typical) {
            return false;
        }
        (leg.needs_answers, leg.attempt) = (false, None);
        let (id, client, asker) = (leg.id, leg.client(), leg.ends[Side::Client].ssrc);
        self.close_leg(key);
        self.roster.get(id).void = true;
        let Some(group) = self.group_at(datagram) else { return true };
        if let Some(index) = self.add_member(group, client, asker.unwrap_or(message.ssrc)) {
            self.roster.join(id, self.groups.member_id(group, index));
        }
        true
    }
}
