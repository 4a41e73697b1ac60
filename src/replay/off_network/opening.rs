//! Does the Floor Granted that opens a call have the granted priority and the type of call, and name its sender
//! (7.2.3.2.2)?
//!
//! A grant to a device that has yet to appear looks the same. It is the sender's own turn that tells them apart.

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::replay::call::announcement::call_type;
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{OpeningGrantFlaw, Violation};
use crate::wire::{Kind, Message, digest, field};

/// A Floor Granted that seems to open the call, until the sender's turn is over.
pub struct OpeningGrant {
    sender: LegKey,
    stamp: Stamp,
    /// A digest of the User ID.
    user: Option<u32>,
    has_ssrc: bool,
    has_priority: bool,
    /// The bits for the type of call.
    call_type: u16,
    /// The sender has talked for longer than RTP can trail a grant to another.
    has_talked: bool,
}

impl OpeningGrant {
    pub fn new(sender: LegKey, stamp: Stamp, granted: &Message<'_>) -> Self {
        let user = granted.user().map(digest);
        Self {
            sender,
            stamp,
            user,
            has_ssrc: granted.talker_ssrc.is_some(),
            has_priority: granted.has(field::PRIORITY),
            call_type: call_type(granted).unwrap_or(0),
            has_talked: false,
        }
    }

    /// Without an SSRC, a grant to a device that the capture has yet to show looks like one that opens a call.
    pub fn may_be_for_another(&self) -> bool {
        !self.has_ssrc && !self.has_talked
    }

    pub fn on_speech(&mut self, cx: &mut Context<'_>, talker: LegKey) {
        if talker == self.sender && !self.has_talked && !cx.in_flight(self.stamp.at) {
            self.has_talked = true;
            self.check_priority(cx);
        }
    }

    /// Says whether this message from the device `sender` ends the turn that the grant has opened.
    pub fn on_message(&self, cx: &mut Context<'_>, sender: LegKey, message: &Message<'_>) -> bool {
        if sender != self.sender || matches!(message.kind, Kind::Deny | Kind::PositionInfo) {
            return false;
        }
        let lacking = call_type(message).unwrap_or(0) & !self.call_type;
        if message.kind == Kind::Release && self.has_talked && lacking != 0 {
            self.suspect(cx, OpeningGrantFlaw::LacksCallType(lacking), EvidenceRole::Release);
        }
        // The User ID of a Floor Release is its sender's.
        if message.kind == Kind::Release
            && let Some((named, own)) = self.user.zip(message.user().map(digest))
        {
            if named == own && !self.has_talked {
                self.check_priority(cx);
            } else if named != own && self.has_talked {
                self.suspect(cx, OpeningGrantFlaw::NamesAnother, EvidenceRole::Release);
            }
        }
        true
    }

    fn check_priority(&self, cx: &mut Context<'_>) {
        if !self.has_priority {
            let evidence = if self.has_talked { EvidenceRole::LatestMedia } else { EvidenceRole::Release };
            self.suspect(cx, OpeningGrantFlaw::LacksPriority, evidence);
        }
    }

    /// The current frame shows the flaw, as this kind of `evidence`.
    fn suspect(&self, cx: &mut Context<'_>, flaw: OpeningGrantFlaw, evidence: EvidenceRole) {
        let suspicion = Suspicion::new(cx.legs, self.sender, Side::Client, Violation::OpeningGrant(flaw), self.stamp);
        cx.suspect(suspicion.citing(evidence, [cx.now.frame]));
    }
}
