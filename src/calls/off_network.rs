//! Off-network calls (7.2.3): finds the group and the device that a message or an RTP stream belongs to.
//!
//! A *device* is an off-network floor participant, and has a leg of its own. A *group* is all devices that send to one
//! multicast or broadcast address, or the two devices of a private call.

use super::events::CloseReason;
use super::leg::{Leg, LegKey};
use super::legs::{Legs, UdpFlow};
use super::limits::Limit;
use super::located::{LocatedMessage, MessageScope};
use super::only::only;
use super::party::{Party, Role, Side};
use crate::capture::time::{Nanos, SECOND};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::{Kind, Message, digest, field};
use foldhash::HashMap;
use slotmap::{SlotMap, new_key_type};
use smallvec::SmallVec;

const GROUPS: Limit = Limit::large("live off-network groups", 16_384, "packet");
const MEMBERS: Limit = Limit::new("members of an off-network group", 512, "packet");
/// How long after the last repeat of a Floor Granted the grantee may still start to talk: T233 at its limit (11.1.2).
pub const GRANT_LIFETIME: Nanos = 6 * SECOND;
/// With how many of the latest groups of one host a new RTP stream is compared.
const MAX_CANDIDATES: usize = 16;

new_key_type! { struct GroupKey; }

struct OffNetworkGroup {
    /// Where the group's first floor control message went.
    address: Endpoint,
    devices: Vec<LegKey>,
    last_message_at: Nanos,
}

impl OffNetworkGroup {
    /// The device that has sent an RTP packet from this host: the one with this SSRC, or else the host's only device.
    fn rtp_sender(&self, legs: &Legs<'_>, host: Host, ssrc: u32) -> Option<LegKey> {
        let of_host = || self.devices.iter().copied().filter(|&key| legs[key].client().host == host);
        of_host().find(|&key| has_ssrc(legs, key, ssrc)).or_else(|| only(of_host()))
    }
}

fn has_ssrc(legs: &Legs<'_>, device: LegKey, ssrc: u32) -> bool {
    legs.live(device).is_some_and(|leg| leg.header_ssrcs().ssrc(Side::Client) == Some(ssrc))
}

#[derive(Default)]
pub struct OffNetworkGroups {
    groups: SlotMap<GroupKey, OffNetworkGroup>,
    /// By the address that floor control goes to. A private call is listed under the addresses of both devices.
    by_floor_address: HashMap<Endpoint, GroupKey>,
    /// By the hosts of those addresses.
    by_host: HashMap<Host, SmallVec<[GroupKey; 1]>>,
    /// By the address that RTP goes to.
    by_media_address: HashMap<Endpoint, GroupKey>,
}

impl OffNetworkGroups {
    /// Whether the floor control of some group goes to this address.
    pub fn has_address(&self, dst: Endpoint) -> bool {
        self.by_floor_address.contains_key(&dst)
    }

    /// Whether the floor control of some group goes to this host.
    pub fn has_host(&self, host: Host) -> bool {
        self.by_host.contains_key(&host)
    }

    /// The device that has sent floor control between the datagram's addresses before.
    pub fn known_sender(&self, legs: &Legs<'_>, datagram: &Datagram<'_>) -> Option<LegKey> {
        let group = *self.by_floor_address.get(&datagram.dst)?;
        let mut devices = self.groups[group].devices.iter().copied();
        devices.find(|&key| legs[key].history().has_sent(Side::Client) && legs[key].client() == datagram.src)
    }

    /// Gives the device that has sent a message with the header SSRC `ssrc`. Adds the group and the device if they are
    /// new. Gives `None` at a limit.
    pub fn locate(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, ssrc: u32) -> Option<LegKey> {
        let group = self.find_or_add_group(legs, datagram)?;
        self.groups[group].last_message_at = legs.now().at;
        if let Some(device) = self.known_sender(legs, datagram) {
            return Some(device);
        }
        // A device that is known only by its RTP now shows its floor control port.
        let known_by_rtp =
            self.groups[group].devices.iter().copied().find(|&key| {
                !legs[key].history().has_sent(Side::Client) && legs[key].client().host == datagram.src.host
            });
        let device = known_by_rtp.or_else(|| self.add_device(legs, group, datagram.src, ssrc))?;
        legs[device].set_address(Side::Client, datagram.src);
        legs[device].header_ssrcs_mut().set(Side::Client, ssrc);
        Some(device)
    }

    /// What was taken for an on-network leg has turned out to be a private call. Closes that leg, and makes its client
    /// the first device of the call. `ssrc` serves for a client that has shown none. Gives `None` at a limit.
    pub fn convert_to_private_call(
        &mut self,
        legs: &mut Legs<'_>,
        old: LegKey,
        datagram: &Datagram<'_>,
        ssrc: u32,
    ) -> Option<LegKey> {
        let old_id = legs[old].id();
        let client = legs[old].client();
        let ssrc = legs[old].header_ssrcs().ssrc(Side::Client).unwrap_or(ssrc);
        legs.close(old, CloseReason::Mistaken);
        let group = self.find_or_add_group(legs, datagram)?;
        let device = self.add_device(legs, group, client, ssrc)?;
        let device_id = legs[device].id();
        legs.directory_mut().replace(old_id, device_id);
        Some(device)
    }

    /// Gives the device that an RTP stream comes from, if the stream is of an off-network call. `owner_so_far` is the
    /// leg that the stream has belonged to until now.
    pub fn locate_rtp_sender(
        &mut self,
        legs: &mut Legs<'_>,
        flow: UdpFlow,
        ssrc: u32,
        owner_so_far: Option<LegKey>,
    ) -> Option<LegKey> {
        let groups_of_host = self.by_host.get(&flow.dst.host)?;
        let group = match self.by_media_address.get(&flow.dst) {
            Some(_) if owner_so_far.is_some_and(|owner| has_ssrc(legs, owner, ssrc)) => return owner_so_far,
            Some(&group) => group,
            None => {
                // RTP to a new address belongs to the only group in which its sender has just got the floor, or
                // granted it.
                let is_recent = |at: Nanos| legs.now().at - at < GRANT_LIFETIME;
                let was_granted_floor = |device: LegKey| {
                    legs[device].has_open_grant() || is_recent(legs[device].history().latest(Kind::Granted).at)
                };
                let has_given_floor = |&key: &GroupKey| {
                    let group = &self.groups[key];
                    is_recent(group.last_message_at)
                        && group.rtp_sender(legs, flow.src.host, ssrc).is_some_and(was_granted_floor)
                };
                only(groups_of_host.iter().rev().take(MAX_CANDIDATES).copied().filter(has_given_floor))?
            }
        };
        self.by_media_address.insert(flow.dst, group);
        self.groups[group]
            .rtp_sender(legs, flow.src.host, ssrc)
            .or_else(|| self.add_device(legs, group, flow.src, ssrc))
    }

    fn find_or_add_group(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>) -> Option<GroupKey> {
        let address = datagram.dst;
        if let Some(&key) = self.by_floor_address.get(&address) {
            return Some(key);
        }
        if !legs.admits(&GROUPS, self.groups.len()) {
            return None;
        }
        let key = self.groups.insert(OffNetworkGroup { address, devices: Vec::new(), last_message_at: legs.now().at });
        self.list_under(address, key);
        let is_private_call = !address.host.is_group() && !address.host.may_be_broadcast();
        if is_private_call {
            self.list_under(datagram.src, key);
        }
        Some(key)
    }

    fn list_under(&mut self, address: Endpoint, group: GroupKey) {
        self.by_floor_address.insert(address, group);
        self.by_host.entry(address.host).or_default().push(group);
    }

    fn add_device(&mut self, legs: &mut Legs<'_>, group: GroupKey, address: Endpoint, ssrc: u32) -> Option<LegKey> {
        let group = &mut self.groups[group];
        if !legs.admits(&MEMBERS, group.devices.len()) {
            return None;
        }
        let device = Party { address, role: Role::OffNetwork };
        let key = legs.open(device, Party { address: group.address, role: Role::OffNetwork })?;
        legs[key].header_ssrcs_mut().set(Side::Client, ssrc);
        group.devices.push(key);
        legs.prove_same_call(key, group.devices[0]);
        Some(key)
    }

    /// Closes the groups in which no device has been active since `since`. A device that only listens sends nothing,
    /// so it stays for as long as its group does.
    pub fn close_quiet_since(&mut self, legs: &mut Legs<'_>, since: Nanos) {
        self.groups.retain(|_, group| {
            let is_active = group.devices.iter().any(|&device| legs[device].history().active_at() >= since);
            if !is_active {
                for &device in &group.devices {
                    legs.close(device, CloseReason::Quiet);
                }
            }
            is_active
        });
        self.by_floor_address.retain(|_, key| self.groups.contains_key(*key));
        self.by_media_address.retain(|_, key| self.groups.contains_key(*key));
        self.by_host.retain(|_, keys| {
            keys.retain(|key| self.groups.contains_key(*key));
            !keys.is_empty()
        });
    }
}

/// Whether a message shows that what was taken for an on-network leg is an off-network private call. A message that
/// can only be on-network rules that out for good.
///
/// Off-network every message has a User ID, none has a sequence number, and both ends request and grant.
pub fn shows_private_call(leg: &mut Leg, from: Side, message: &Message<'_>) -> bool {
    if message.user().is_none() || message.has(field::SEQUENCE) || leg.sdp().is_some() {
        leg.rule_out_off_network();
        return false;
    }
    match (message.kind, from) {
        (Kind::Request | Kind::Release, Side::Server) | (Kind::Granted | Kind::Deny, Side::Client) => true,
        (Kind::Taken, _) => true,
        (Kind::Granted, Side::Server) => !message.has(field::DURATION),
        _ => false,
    }
}

/// Takes a well-formed message of a known kind from the device `sender`.
pub fn follow(legs: &mut Legs<'_>, sender: LegKey, message: &Message<'_>) -> LocatedMessage {
    let kind = message.kind;
    let now = legs.now();
    let is_answer = matches!(kind, Kind::Granted | Kind::Deny | Kind::PositionInfo);
    let subject = if is_answer { subject_of_answer(legs, sender, message) } else { None };
    // A call opens with a Floor Granted to its own sender.
    let is_about_sender = match subject {
        Some(subject) => subject == sender,
        None => message.talker_ssrc.is_none_or(|ssrc| ssrc == message.ssrc),
    };
    let opens_call = kind == Kind::Granted && is_about_sender;

    let leg = &mut legs[sender];
    leg.history_mut().on_message(Side::Client, kind, now);
    leg.uplink_rtp_mut().report_next_packet();
    // The User ID of an answer may be that of the device that has asked.
    if (!is_answer || opens_call)
        && let Some(user) = message.user()
    {
        leg.declare_user(user);
    }
    // Only the device that has the floor sends these messages.
    if opens_call || matches!(kind, Kind::Taken | Kind::Deny | Kind::PositionInfo) {
        leg.note_grant(now);
    } else {
        leg.close_grant();
    }
    if kind == Kind::Granted
        && let Some(grantee) = subject
    {
        legs[grantee].note_grant(now);
    }
    LocatedMessage::new(sender, Side::Client, MessageScope::OffNetwork { subject, opens_call })
}

/// The device that a Floor Granted, Floor Deny or Floor Queue Position Info is about: the one with the message's user,
/// or else one whose user is not known and that has the message's SSRC.
fn subject_of_answer(legs: &Legs<'_>, sender: LegKey, message: &Message<'_>) -> Option<LegKey> {
    let queued_user = if message.kind == Kind::PositionInfo { message.field(field::QUEUED_USER) } else { None };
    let user = queued_user.or(message.user()).map(digest);
    let devices = || legs.members(legs.call(sender)).iter().copied();
    let by_user = devices().find(|&device| user.is_some() && legs[device].talker_name().identity == user);
    by_user.or_else(|| {
        devices().find(|&device| {
            let name = legs[device].talker_name();
            name.identity.is_none() && name.ssrc == message.talker_ssrc
        })
    })
}
