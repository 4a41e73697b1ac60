//! Picks the dialog of a SIP message among those with its Call-ID.
//!
//! One Call-ID can have several dialogs. A forked INVITE has one for each To tag, and a proxy that anchors the media
//! has one on each of its sides, with different SDP.

use super::dialog::{DialogKey, HopMatch, SipDialog};
use super::offers::SipParty;
use crate::capture::Datagram;
use crate::wire::sip::Sip;
use smallvec::{SmallVec, smallvec};

pub enum DialogChoice {
    /// The message belongs to these dialogs, which may be none.
    Existing(SmallVec<[DialogKey; 2]>),
    /// The message is a response that opens a further dialog for the INVITE of this one.
    ForkOf(DialogKey),
    New,
}

/// `dialogs` are all that have the message's Call-ID.
pub fn choose(dialogs: &[(DialogKey, &SipDialog)], datagram: &Datagram<'_>, sip: &Sip) -> DialogChoice {
    let is_invite = sip.method == "INVITE";
    let is_first_invite = is_invite && sip.status.is_none() && !sip.in_dialog;
    // Only an INVITE or its response can open a dialog, and only if its SDP has a floor control address.
    let floor = if is_invite { sip.description.as_ref().map(|description| description.floor) } else { None };
    let has_same_floor = |dialog: &SipDialog| {
        let known =
            [dialog.floor(SipParty::Caller), dialog.floor(SipParty::Callee), dialog.offers().first_offered_floor()];
        floor.is_some() && known.contains(&floor)
    };

    // The candidates are the dialogs on the best matching hop. For a first INVITE the same floor control address
    // counts for more than the hop, since a proxy that leaves the media alone passes the INVITE on to a new hop.
    let eligible = dialogs.iter().filter(|(_, dialog)| !(is_first_invite && dialog.has_ended()));
    let rank = |dialog: &SipDialog| {
        (is_first_invite && has_same_floor(dialog), dialog.match_hop(datagram), has_same_floor(dialog))
    };
    let Some((needs_same_floor, best_hop, is_floor_known)) = eligible.clone().map(|(_, dialog)| rank(dialog)).max()
    else {
        return if floor.is_some() { DialogChoice::New } else { DialogChoice::Existing(SmallVec::new()) };
    };
    let candidates = eligible
        .filter(|(_, dialog)| dialog.match_hop(datagram) == best_hop && (!needs_same_floor || has_same_floor(dialog)));

    // A message with a new floor control address may be on the other side of a proxy that anchors the media.
    let is_on_other_side_of_proxy = |dialog: &SipDialog| {
        if sip.status.is_none() {
            is_first_invite && (best_hop == HopMatch::None || dialog.offers().is_cseq_of_first_invite(sip.sequence))
        } else {
            best_hop == HopMatch::None && dialog.floor(SipParty::Callee).is_some()
        }
    };
    if floor.is_some() && !is_floor_known && candidates.clone().all(|(_, dialog)| is_on_other_side_of_proxy(dialog)) {
        return DialogChoice::New;
    }

    // An early dialog is one whose first INVITE has not been accepted yet. A refusal of that INVITE is for all of them
    // once it reaches the caller. On a further hop it is one fork's.
    let mut early = candidates
        .clone()
        .filter(|(_, dialog)| dialog.is_response_to_first_invite(sip) && !dialog.offers().is_confirmed());
    if sip.status >= Some(300) && early.clone().next().is_some() {
        let refused = early.filter(|(_, dialog)| dialog.is_first_hop(datagram) || dialog.fits_tags(sip));
        return DialogChoice::Existing(refused.map(|&(key, _)| key).collect());
    }
    let with_fitting_tags = candidates.clone().filter(|(_, dialog)| dialog.fits_tags(sip));
    if sip.method == "BYE" {
        return DialogChoice::Existing(with_fitting_tags.map(|&(key, _)| key).collect());
    }
    if let Some(&(key, _)) = with_fitting_tags.min_by_key(|(_, dialog)| (dialog.has_ended(), !has_same_floor(dialog))) {
        return DialogChoice::Existing(smallvec![key]);
    }

    // The message has a new To tag. An early dialog passes to that tag if its callee has sent no SDP, or the same.
    if let Some(&(key, _)) =
        early.find(|(_, dialog)| dialog.floor(SipParty::Callee).is_none() || has_same_floor(dialog))
    {
        return DialogChoice::Existing(smallvec![key]);
    }
    match candidates.clone().find(|(_, dialog)| dialog.is_response_to_first_invite(sip) && sip.status < Some(300)) {
        Some(&(key, _)) => DialogChoice::ForkOf(key),
        None => DialogChoice::Existing(SmallVec::new()),
    }
}
