//! What does SIP say of a leg? When its call starts and ends, which addresses it has, and what its SDP has agreed.
//!
//! [`SipDialogs`] holds the dialogs whose SDP has a floor control channel. `choice` picks the dialog of a SIP message,
//! `offers` follows that dialog's offers and answers, and `terms` its type of call. A dialog usually exists before
//! its leg does, since only floor control or RTP opens a leg. `floor_lookup`, `media_lookup` and `names` find dialogs by
//! the addresses of such packets, `attach` ties a leg to its dialog, and `negotiation` passes what has been agreed on to
//! the leg.

mod answer_check;
mod attach;
mod choice;
mod dialog;
mod floor_lookup;
mod media_lookup;
mod names;
mod negotiation;
mod offers;
mod refer;
mod terms;

pub use floor_lookup::SentSsrc;
pub use media_lookup::StreamInSdp;

use super::events::{CallEvent, SipSummary};
use super::leg::{EndedBy, LegKey};
use super::legs::Legs;
use super::limits::Limit;
use super::party::Side;
use crate::capture::time::Nanos;
use crate::capture::{Datagram, Endpoint, Host};
use crate::wants::Wants;
use crate::wire::sip::Sip;
use choice::DialogChoice;
use dialog::{DialogEnd, DialogKey, SipDialog};
use foldhash::HashMap;
use offers::SipParty;
use refer::LatestRefer;
use slotmap::{SecondaryMap, SlotMap};
use smallvec::{SmallVec, smallvec};

const DIALOGS: Limit = Limit::large("live SIP dialogs", 250_000, "packet");
const DORMANT_DIALOGS: Limit = Limit::large("quiet SIP dialogs", 100_000, "dialog");
const FORKS: Limit = Limit::new("SIP dialogs under one Call-ID", 32, "packet");
/// How many dialogs are listed for one address. A server with a single port has more, and those are found by their
/// clients' addresses.
const MAX_PER_ADDRESS: usize = 64;

/// The dialog of a leg.
#[derive(Clone, Copy)]
struct DialogOfLeg {
    dialog: DialogKey,
    /// The party of the dialog that is the leg's client.
    client: SipParty,
}

impl DialogOfLeg {
    fn side_of(self, party: SipParty) -> Side {
        if party == self.client { Side::Client } else { Side::Server }
    }
}

#[derive(Default)]
pub struct SipDialogs {
    dialogs: SlotMap<DialogKey, SipDialog>,
    by_call_id: HashMap<String, SmallVec<[DialogKey; 1]>>,
    /// By floor control or audio address, the parties whose SDP has had that address, the latest last.
    by_address: HashMap<Endpoint, SmallVec<[(DialogKey, SipParty); 1]>>,
    of_leg: SecondaryMap<LegKey, DialogOfLeg>,
    /// By the Call-ID of the REFER.
    refers: HashMap<String, LatestRefer>,
    /// The latest leg of each MCPTT group at each server.
    latest_leg_of_group: HashMap<(Host, String), LegKey>,
    any_has_floor_ssrc: bool,
    /// The outputs want to know which frames belong to which leg.
    wants_frames: bool,
}

impl SipDialogs {
    pub fn new(wants: Wants) -> Self {
        Self { wants_frames: wants.frames, ..Self::default() }
    }

    pub fn on_sip(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, sip: &Sip) {
        if sip.method == "REFER" {
            self.on_refer(legs, datagram, sip);
        }
        let keys = self.find_or_add_dialogs(legs, datagram, sip);
        if keys.is_empty() && sip.method == "BYE" {
            let now = legs.now().at;
            for address in [datagram.src, datagram.dst] {
                legs.unmatched_byes_mut().add(address.host, now);
            }
        }
        // A REFER outside any dialog is shown with the pre-established session that it is about.
        if keys.is_empty()
            && sip.method == "REFER"
            && let Some(refer) = self.refers.get(&sip.call_id)
        {
            self.emit_summary(legs, refer.session, sip);
        }
        for key in keys {
            let had_ended = self.dialogs[key].has_ended();
            if let Some(step) = self.dialogs[key].on_sip(datagram, sip, legs.now()) {
                self.on_offer_step(legs, key, step);
            }
            if let Some(step) = self.dialogs[key].update_terms(sip, legs.now()) {
                self.on_type_step(legs, key, step);
            }
            self.emit_summary(legs, key, sip);
            if sip.method == "BYE" && self.dialogs[key].has_ended() {
                self.end_call_by_bye(legs, key, sip);
            } else if had_ended && !self.dialogs[key].has_ended() {
                self.resume_call(legs, key);
            }
            if self.wants_frames {
                self.emit_frames(legs, key, datagram, sip);
            }
        }
    }

    /// Gives the dialogs that a message belongs to. Adds one if the message describes floor control that none has.
    fn find_or_add_dialogs(
        &mut self,
        legs: &mut Legs<'_>,
        datagram: &Datagram<'_>,
        sip: &Sip,
    ) -> SmallVec<[DialogKey; 2]> {
        let known = self.with_call_id(&sip.call_id);
        let dialog = match choice::choose(&known, datagram, sip) {
            DialogChoice::Existing(keys) => return keys,
            DialogChoice::ForkOf(key) => self.dialogs[key].fork(datagram, sip),
            DialogChoice::New => SipDialog::new(datagram, sip),
        };
        let ongoing = known.into_iter().filter(|(_, dialog)| !dialog.has_ended()).count();
        if !legs.admits(&DIALOGS, self.dialogs.len()) || !legs.admits(&FORKS, ongoing) {
            return SmallVec::new();
        }
        let key = self.dialogs.insert(dialog);
        let listed = self.by_call_id.entry(sip.call_id.clone()).or_default();
        listed.retain(|other| !self.dialogs[*other].has_ended());
        listed.push(key);
        smallvec![key]
    }

    fn end_call_by_bye(&self, legs: &mut Legs<'_>, key: DialogKey, bye: &Sip) {
        // The request may take longer through the SIP core than floor control takes, so it leaves a longer grace than
        // its response does.
        let grace = if bye.status.is_none() { legs.settings().answer_timeout } else { legs.settings().in_flight };
        let dialog = &self.dialogs[key];
        for &leg in dialog.legs() {
            let is_servers = self.of_leg.get(leg).is_some_and(|link| link.client != dialog.requester(bye));
            legs.end_call(leg, if is_servers { EndedBy::ServersBye } else { EndedBy::ParticipantsBye }, grace);
        }
    }

    /// The BYE of a dialog has been refused, so its call goes on.
    fn resume_call(&self, legs: &mut Legs<'_>, key: DialogKey) {
        if let Some(leg) = self.dialogs[key].legs().last().and_then(|&leg| legs.get_mut(leg)) {
            leg.resume_call();
        }
    }

    /// Emits a SIP message on the leg of its dialog, or holds it for the leg to come.
    fn emit_summary(&mut self, legs: &mut Legs<'_>, key: DialogKey, sip: &Sip) {
        let Some(dialog) = self.dialogs.get(key) else { return };
        let Some(summary) = SipSummary::of(sip, legs.now()) else { return };
        let requester = dialog.requester(sip);
        let sender = if sip.status.is_none() { requester } else { requester.other() };
        // A REFER that starts a call belongs to that call's leg, and not to the leg of the call before.
        let is_for_next_leg = sip.method == "REFER" && dialog.has_referred_call();
        match self.leg_and_side(legs, DialogEnd { key, dialog, party: sender }) {
            Some((leg, from)) if !is_for_next_leg => legs.emit(CallEvent::Sip(leg, from, summary)),
            _ => self.dialogs[key].hold_summary(sender, summary),
        }
    }

    /// Emits the frames of a SIP message for the leg of its dialog, or holds them for the leg to come.
    fn emit_frames(&mut self, legs: &mut Legs<'_>, key: DialogKey, datagram: &Datagram<'_>, sip: &Sip) {
        let dialog = &mut self.dialogs[key];
        let frames = datagram.fragments.iter().copied().chain([legs.now().frame]);
        if sip.method != "REFER" {
            dialog.add_session_frames(frames.clone());
        }
        match dialog.legs().iter().find_map(|&leg| legs.live(leg)).map(|leg| leg.id()) {
            Some(leg_id) => {
                for frame in frames {
                    legs.emit(CallEvent::Frame(leg_id, frame));
                }
            }
            None => dialog.hold_frames(frames),
        }
    }

    /// Drops the dialogs that have had neither SIP nor a live leg since `since`. Of those, one that has been set up stays
    /// as dormant until its BYE or the end of its session timer.
    pub fn close_quiet_since(&mut self, legs: &mut Legs<'_>, since: Nanos) {
        let mut dormant = Vec::new();
        self.dialogs.retain(|key, dialog| {
            let has_leg = !dialog.has_ended() && dialog.legs().iter().any(|&leg| legs.is_live(leg));
            let is_quiet = dialog.active_at() < since && !has_leg;
            if is_quiet && dialog.lasts_beyond(since) {
                dialog.mark_dormant();
                dormant.push((dialog.active_at(), key));
                return true;
            }
            !is_quiet
        });
        if dormant.len() > DORMANT_DIALOGS.most {
            dormant.sort_unstable_by(|a, b| b.cmp(a));
            for (newer_ones, &(_, key)) in dormant.iter().enumerate() {
                if !legs.admits(&DORMANT_DIALOGS, newer_ones) {
                    self.dialogs.remove(key);
                }
            }
        }
        self.by_call_id.retain(|_, keys| {
            keys.retain(|key| self.dialogs.contains_key(*key));
            !keys.is_empty()
        });
        self.refers.retain(|_, refer| refer.at >= since);
        legs.forget_unmatched_byes(since);
        self.by_address.retain(|_, listed| listed.iter().any(|(key, _)| self.dialogs.contains_key(*key)));
        self.latest_leg_of_group.retain(|_, leg| legs.is_live(*leg));
    }

    /// Lists a dialog under the addresses that its SDP now has.
    fn list_addresses(&mut self, key: DialogKey) {
        for party in SipParty::BOTH {
            let Some(description) = self.dialogs[key].offers().description(party) else { continue };
            if description.floor_ssrc.is_some() {
                self.any_has_floor_ssrc = true;
            }
            for address in description.audio.into_iter().chain([description.floor]) {
                let listed = self.by_address.entry(address).or_default();
                // A dormant dialog whose BYE the capture lacks must not stand in the way of the next on its address.
                // Dialogs with `mc_floor_ssrc` share addresses by design.
                let gives_way = |other: DialogKey| self.dialogs.get(other).is_none_or(SipDialog::is_dormant);
                listed.retain(|entry| {
                    *entry != (key, party) && !(description.floor_ssrc.is_none() && gives_way(entry.0))
                });
                if listed.len() >= MAX_PER_ADDRESS {
                    listed.remove(0);
                }
                listed.push((key, party));
            }
        }
    }

    /// The parties of ongoing dialogs whose SDP has or has had this address, for floor control or for audio. The latest
    /// comes first.
    fn listed_at(&self, address: Endpoint) -> impl Iterator<Item = DialogEnd<'_>> {
        let listed = self.by_address.get(&address).into_iter().flatten().rev();
        listed.filter_map(|&(key, party)| {
            let dialog = self.dialogs.get(key).filter(|dialog| !dialog.has_ended())?;
            Some(DialogEnd { key, dialog, party })
        })
    }

    fn with_call_id(&self, call_id: &str) -> SmallVec<[(DialogKey, &SipDialog); 2]> {
        self.by_call_id.get(call_id).into_iter().flatten().map(|&key| (key, &self.dialogs[key])).collect()
    }

    /// The latest live leg of a party's dialog, and which side of that leg the party is.
    fn leg_and_side(&self, legs: &Legs<'_>, end: DialogEnd<'_>) -> Option<(LegKey, Side)> {
        let leg = *end.dialog.legs().iter().rev().find(|&&leg| legs.is_live(leg))?;
        Some((leg, self.of_leg.get(leg)?.side_of(end.party)))
    }
}
