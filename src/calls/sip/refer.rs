//! On a pre-established session, a SIP REFER starts a call or leaves it (9.2.2.3.5, 9.2.2.4.6).

use super::dialog::DialogKey;
use super::{DIALOGS, SipDialogs};
use crate::calls::leg::EndedBy;
use crate::calls::legs::Legs;
use crate::capture::Datagram;
use crate::capture::time::Nanos;
use crate::wire::sip::{Refer, Sip};

/// The latest REFER under one Call-ID, kept for its response.
#[derive(Clone, Copy)]
pub struct LatestRefer {
    /// The dialog of the pre-established session that the REFER is about.
    pub session: DialogKey,
    pub at: Nanos,
    cseq: u32,
    leaves_call: bool,
}

impl SipDialogs {
    /// Takes a REFER or a response to one.
    pub(super) fn on_refer(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, sip: &Sip) {
        let known = self.refers.get(&sip.call_id).copied().filter(|known| known.cseq == sip.sequence);
        match (&sip.refer, known, sip.status) {
            (Some(refer), None, _) => self.on_new_refer(legs, datagram, sip, refer),
            (None, Some(known), Some(200..=299)) => self.on_refer_accepted(legs, known),
            (None, Some(known), Some(300..)) => {
                // The call that the REFER has asked for will not come.
                if let Some(session) = self.dialogs.get_mut(known.session) {
                    session.take_referred_call();
                }
            }
            _ => {}
        }
    }

    fn on_new_refer(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, sip: &Sip, refer: &Refer) {
        if !legs.admits(&DIALOGS, self.refers.len()) {
            return;
        }
        let candidates = self.with_call_id(refer.dialog.as_ref().unwrap_or(&sip.call_id)).into_iter();
        let best = candidates
            .filter(|(_, dialog)| !dialog.has_ended())
            .max_by_key(|(_, dialog)| (!dialog.legs().is_empty(), dialog.match_hop(datagram)));
        let Some((session, dialog)) = best else { return };
        // Within a call that an INVITE has set up, a REFER asks for something else than a new call.
        let mut live_legs = dialog.legs().iter().filter_map(|&leg| legs.live(leg));
        let starts_call = !refer.leaves && live_legs.all(|leg| leg.is_pre_established() || leg.has_ended());

        let now = legs.now().at;
        let latest = LatestRefer { session, at: now, cseq: sip.sequence, leaves_call: refer.leaves };
        self.refers.insert(sip.call_id.clone(), latest);
        if starts_call {
            self.dialogs[session].on_referred_call(sip, &refer.target, legs.now());
        }
    }

    /// An accepted REFER ends the session's present call if it leaves that call, or if it has asked for a new call
    /// that has no leg yet.
    fn on_refer_accepted(&self, legs: &mut Legs<'_>, refer: LatestRefer) {
        let Some(session) = self.dialogs.get(refer.session) else { return };
        if !refer.leaves_call && !session.awaits_leg() {
            return;
        }
        for &key in session.legs() {
            if let Some(leg) = legs.get_mut(key) {
                leg.mark_pre_established();
            }
            legs.end_call(key, EndedBy::Refer, legs.settings().in_flight);
        }
    }
}
