//! Finds dialogs by the addresses of an RTP packet.

use super::dialog::DialogEnd;
use super::offers::SipParty;
use super::{SentSsrc, SipDialogs};
use crate::calls::leg::LegKey;
use crate::calls::legs::{LegAddresses, Legs};
use crate::calls::only::only;
use crate::calls::party::Side;
use crate::capture::Endpoint;

/// Whose an RTP stream is, according to SDP. `from` is the side that sends the stream.
pub enum StreamInSdp {
    OfLeg {
        leg: LegKey,
        from: Side,
    },
    /// The stream's dialog has had no floor control yet, so its leg must be opened. The stream comes from a client
    /// that the answer has granted the floor, or goes to a client that has joined while someone talks.
    OfNewLeg {
        ends: LegAddresses,
        /// The SSRC that the client's floor messages will have, where calls share the ports.
        header: Option<SentSsrc>,
        from: Side,
    },
}

impl SipDialogs {
    /// The parties of ongoing dialogs that have this address for audio.
    fn with_audio_at(&self, address: Endpoint) -> impl Iterator<Item = DialogEnd<'_>> {
        self.listed_at(address).filter(move |end| end.audio() == Some(address))
    }

    /// Whether the SDP of an ongoing dialog has this address for audio.
    pub fn has_audio_address(&self, address: Endpoint) -> bool {
        self.with_audio_at(address).next().is_some()
    }

    /// Whether SDP lists payload types for either of these addresses, and neither party lists this one.
    pub fn excludes_payload_type(&self, src: Endpoint, dst: Endpoint, payload_type: u8) -> bool {
        let mut listed_types = 0;
        for end in self.with_audio_at(src).chain(self.with_audio_at(dst)) {
            for party in SipParty::BOTH {
                if let Some(description) = end.dialog.offers().description(party) {
                    listed_types |= description.payload_types;
                }
            }
        }
        listed_types != 0 && listed_types >> payload_type & 1 == 0
    }

    /// Finds the leg whose client sends from `src` to `dst` by the SDP of a dialog that a BYE has ended.
    pub fn find_ended_sender(&self, legs: &Legs<'_>, src: Endpoint, dst: Endpoint) -> Option<LegKey> {
        let &(key, party) = self.by_address.get(&src)?.last()?;
        let sender = DialogEnd { key, dialog: self.dialogs.get(key)?, party };
        let fits = sender.dialog.has_ended() && sender.audio() == Some(src) && sender.peer().audio() == Some(dst);
        let (leg, from) = self.leg_and_side(legs, sender).filter(|_| fits)?;
        (from == Side::Client).then_some(leg)
    }

    /// Finds the leg of the RTP from `src` to `dst`, if exactly one dialog fits those addresses.
    pub fn find_stream(&self, legs: &Legs<'_>, src: Endpoint, dst: Endpoint) -> Option<StreamInSdp> {
        let by_both_addresses = self.with_audio_at(src).filter(|sender| sender.peer().audio() == Some(dst));
        // Behind NAT the sender's RTP has another host than its SDP, but the same host as its SIP.
        let behind_nat = self.with_audio_at(dst).map(DialogEnd::peer).filter(|sender| {
            sender.sip_host() == src.host && sender.audio().is_some_and(|in_sdp| in_sdp.host != src.host)
        });
        let sender = only(by_both_addresses.chain(only(behind_nat)))?;
        match self.leg_and_side(legs, sender) {
            Some((leg, from)) => Some(StreamInSdp::OfLeg { leg, from }),
            None => stream_of_new_leg(legs, sender, src, dst),
        }
    }
}

/// A party whose dialog has no leg sends RTP. Gives the leg to open, if the RTP alone is reason enough for one.
fn stream_of_new_leg(legs: &Legs<'_>, sender: DialogEnd<'_>, src: Endpoint, dst: Endpoint) -> Option<StreamInSdp> {
    let dialog = sender.dialog;
    let recipient = sender.peer();
    let answered = dialog.offers().answered()?;
    let senders_floor = sender.floor()?;
    let recipients_floor = recipient.floor()?;
    if dialog.is_set_up_applied() || senders_floor.host != src.host {
        return None;
    }

    let is_granted = recipient.description()?.granted && dialog.offers().offerer() == Some(sender.party);
    // A joining client should be told who talks. By now such a message would have been seen, and have opened the leg.
    let goes_to_joiner = !legs.in_flight(answered.at)
        && senders_floor.port != 0
        && recipients_floor.port != 0
        && recipients_floor.host == dst.host
        && dialog.likely_client(legs) == Some(recipient.party);
    let (from, client) = if is_granted {
        (Side::Client, sender)
    } else if goes_to_joiner {
        (Side::Server, recipient)
    } else {
        return None;
    };
    let server = client.peer();
    Some(StreamInSdp::OfNewLeg {
        ends: LegAddresses { client: client.floor()?, server: server.floor()? },
        header: server.floor_ssrc().map(|ssrc| SentSsrc { from: Side::Client, ssrc }),
        from,
    })
}
