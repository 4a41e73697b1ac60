//! Finds dialogs by the addresses and the header SSRC of a floor control message.

use super::SipDialogs;
use super::dialog::DialogEnd;
use super::offers::SipParty;
use crate::calls::leg::LegKey;
use crate::calls::legs::{LegAddresses, Legs, UdpFlow};
use crate::calls::only::only;
use crate::calls::party::Side;
use crate::capture::Endpoint;

/// The header SSRC of a message, and the side that has sent it. This picks a dialog among those that share their ports.
#[derive(Clone, Copy)]
pub struct SentSsrc {
    pub from: Side,
    pub ssrc: u32,
}

/// Where a message to a wrong port should have gone.
#[derive(PartialEq, Eq)]
pub struct IntendedFlow {
    /// The flow that SDP has for the message's sender.
    pub flow: UdpFlow,
    /// The leg of that flow and the sender's side, if the leg exists yet.
    pub leg: Option<(LegKey, Side)>,
    /// The message goes to the recipient's RTP or RTCP port.
    pub goes_to_audio_port: bool,
}

impl SipDialogs {
    /// Whether any SDP so far has had `mc_floor_ssrc`, with which calls may share their ports.
    pub fn any_has_floor_ssrc(&self) -> bool {
        self.any_has_floor_ssrc
    }

    /// The parties of ongoing dialogs that listen for floor control at this address.
    fn listening_at(&self, address: Endpoint) -> impl Iterator<Item = DialogEnd<'_>> {
        self.listed_at(address).filter(move |end| end.floor() == Some(address))
    }

    /// Whether the SDP of an ongoing dialog has this address for floor control.
    pub fn has_floor_address(&self, address: Endpoint) -> bool {
        self.listening_at(address).next().is_some()
    }

    /// Whether a dialog that has no leg yet has asked for this header SSRC in the messages of this flow.
    pub fn expects_ssrc(&self, flow: UdpFlow, ssrc: u32) -> bool {
        let mut recipients = self.listed_at(flow.dst).chain(self.listed_at(flow.src).map(DialogEnd::peer));
        recipients.any(|recipient| {
            let is_for_other_port_of_host = recipient.floor().is_some_and(|floor| {
                floor.host == flow.dst.host && floor != flow.dst && self.has_floor_address(flow.dst)
            });
            recipient.dialog.legs().is_empty()
                && recipient.dialog.offers().description(SipParty::Caller).is_some()
                && recipient.floor_ssrc() == Some(ssrc)
                && !is_for_other_port_of_host
        })
    }

    /// Whether a new call is waiting for floor control between these addresses.
    pub fn awaits_leg(&self, ends: LegAddresses) -> bool {
        self.find_client(ends, None).is_some_and(|client| client.dialog.awaits_leg())
    }

    /// As `awaits_leg`, whichever end of the flow is the client.
    pub fn awaits_leg_on(&self, flow: UdpFlow) -> bool {
        Side::BOTH.into_iter().any(|from| self.awaits_leg(flow.ends(from)))
    }

    /// Whether a leg with these addresses can be tied to a dialog. It cannot if the capture lacks the client's SDP.
    pub fn has_dialog(&self, ends: LegAddresses, header: SentSsrc) -> bool {
        self.find_client(ends, Some(header)).is_some()
    }

    /// Finds the dialog of a leg with these addresses, and gives the party that is the leg's client.
    pub(super) fn find_client(&self, ends: LegAddresses, header: Option<SentSsrc>) -> Option<DialogEnd<'_>> {
        // This is `None` where there is no header, or the header's recipient has asked for no SSRC.
        let has_expected_ssrc = |client: DialogEnd<'_>| {
            let header = header?;
            let recipient = if header.from == Side::Client { client.peer() } else { client };
            Some(recipient.floor_ssrc()? == header.ssrc)
        };
        let fits_header = |client: &DialogEnd<'_>| has_expected_ssrc(*client) != Some(false);

        let by_client_address = self
            .listening_at(ends.client)
            .filter(|client| client.peer().floor().is_none_or(|server| server.port == ends.server.port))
            .filter(fits_header);
        let by_server_address = self
            .listening_at(ends.server)
            .map(DialogEnd::peer)
            .filter(|&client| may_be_behind_nat_at(client, ends.client))
            .filter(fits_header);
        // A dialog that has asked for the header's SSRC is best, and then one that has the server's exact address.
        by_client_address.chain(only(by_server_address)).min_by_key(|&client| {
            let has_other_server = client.peer().floor().is_some_and(|server| server != ends.server);
            (has_expected_ssrc(client).is_none(), has_other_server)
        })
    }

    /// The leg and the side that alone listen for floor control at an address.
    pub fn leg_listening_at(&self, legs: &Legs<'_>, address: Endpoint) -> Option<(LegKey, Side)> {
        self.leg_and_side(legs, only(self.listening_at(address))?)
    }

    /// If a flow carries the first floor message of a dialog, and comes from another port of the host on which its
    /// sender listens, gives the address at which the sender listens.
    pub fn listening_address_of_first_sender(&self, flow: UdpFlow) -> Option<Endpoint> {
        let recipient = only(self.listening_at(flow.dst))?;
        if !recipient.dialog.legs().is_empty() || recipient.dialog.is_set_up_applied() {
            return None;
        }
        let listening = recipient.peer().floor()?;
        let fits = listening.host == flow.src.host && listening.port != 0 && !self.has_floor_address(flow.src);
        fits.then_some(listening)
    }

    /// Finds a leg, and its sending side, whose own flow differs from this one only in addresses that its SDP now has.
    pub fn leg_with_new_addresses(&self, legs: &Legs<'_>, flow: UdpFlow) -> Option<(LegKey, Side)> {
        let mut senders = self.listed_at(flow.src).chain(self.listed_at(flow.dst).map(DialogEnd::peer));
        let found = senders.find_map(|sender| {
            let (leg, from) = self.leg_and_side(legs, sender)?;
            let old_flow = UdpFlow::sent_by(&legs[leg], from);
            let fits_src = old_flow.src == flow.src || sender.floor() == Some(flow.src);
            let fits_dst = old_flow.dst == flow.dst || sender.peer().floor() == Some(flow.dst);
            (fits_src && fits_dst && old_flow != flow).then_some((leg, from))
        })?;
        // A new dialog on the same addresses gets a leg of its own.
        if self.awaits_leg_on(flow) { None } else { Some(found) }
    }

    /// A message goes to the host of its sender's peer, but to a port that has no floor control. Gives where SDP says
    /// that it should have gone, if all dialogs of the sender agree on that.
    pub fn intended_flow(&self, legs: &Legs<'_>, flow: UdpFlow, ssrc: u32) -> Option<IntendedFlow> {
        let UdpFlow { src, dst } = flow;
        // An answer that the capture lacks may have named the port.
        let lacks_answer =
            |sender: DialogEnd<'_>| sender.peer().sip_host() == dst.host && sender.peer().floor().is_none();
        if self.has_floor_address(dst) || self.listed_at(src).any(lacks_answer) {
            return None;
        }
        // A message from an RTCP port is found by the RTP port below it.
        let port_below = src.host.at(src.port.wrapping_sub(1));
        let mut intended = self.listed_at(src).chain(self.listed_at(port_below)).filter_map(|sender| {
            let recipient = sender.peer();
            let by_sdp = UdpFlow { src: sender.floor()?, dst: recipient.floor()? };
            let goes_to_audio_port = recipient.has_rtp_or_rtcp_at(dst);
            let fits_source = by_sdp.src == src || goes_to_audio_port && sender.has_rtp_or_rtcp_at(src);
            let fits_ssrc = recipient.floor_ssrc().is_none_or(|expected| expected == ssrc);
            let has_channel_on_host =
                by_sdp.dst.host == dst.host && by_sdp.dst.port != 0 && sender.dialog.offers().answered().is_some();
            if !(fits_source && fits_ssrc && has_channel_on_host) {
                return None;
            }
            Some(IntendedFlow { flow: by_sdp, leg: self.leg_and_side(legs, sender), goes_to_audio_port })
        });
        let first = intended.next()?;
        intended.all(|other| other == first).then_some(first)
    }
}

/// Whether the floor control of a party may come from `address` through a NAT, although its SDP has another host.
fn may_be_behind_nat_at(client: DialogEnd<'_>, address: Endpoint) -> bool {
    let Some(in_sdp) = client.floor() else { return false };
    if in_sdp.host == address.host {
        return false;
    }
    // The client's SIP passes the same NAT, and so comes from the same host.
    if client.sip_host() == address.host {
        return true;
    }
    // If the SIP comes through a proxy, only the port is left to go by. Other clients may well have the same port, so
    // the first leg fixes the host.
    in_sdp.port == address.port
        && in_sdp.host != client.sip_host()
        && client.dialog.floor_host_of_client().is_none_or(|host| host == address.host)
}
