//! Hands what the datagrams hold to the pass.

use super::decoder::{Contents, Decoded, Sound};
use super::first_look::FirstLook;
use super::pass::Pass;
use super::srtcp::{Closed, Flows};
use crate::calls::Rtp;
use crate::capture::time::Stamp;
use crate::capture::{Batch, Datagram, Endpoint, FlowId, Whole, prefetch};
use crate::keys::Wanted;
use crate::rules::capture::Tally;
use crate::wire::{Fault, Item, Message, Packets, Visibility, ns3, rtp};

pub struct Intake<'a, 'r> {
    pass: Pass<'a, 'r>,
    tally: Tally,
    flows: Flows,
    /// Why the latest datagram that stayed closed did so.
    wanted: Wanted,
}

impl<'a, 'r> Intake<'a, 'r> {
    pub fn new(pass: Pass<'a, 'r>) -> Self {
        let (tally, flows, wanted) = Default::default();
        Self { pass, tally, flows, wanted }
    }

    pub fn finish(self) -> (Pass<'a, 'r>, Tally) {
        (self.pass, self.tally)
    }

    pub fn is_named(&self, address: Endpoint) -> bool {
        self.pass.calls().is_described(address)
    }

    pub fn is_stopped(&self) -> bool {
        self.pass.is_stopped()
    }

    pub fn take(&mut self, batch: &Batch, Contents { messages, others, opened }: &mut Contents) {
        let (mut wholes, mut others) = (batch.wholes().zip(&*messages), others.drain(..));
        for slot in batch.slots() {
            prefetch::after(slot);
            self.pass.advance(slot.stamp);
            if let Some(media) = slot.media() {
                let len = media.payload.len() + media.missing;
                // Without a payload it is a keep-alive.
                if let Some((header, true)) = rtp::Header::parse(media.payload, len, 2) {
                    self.pass.on_rtp(slot, Rtp::new(&media, header));
                }
            } else if let Some((whole, sound)) = slot.whole().and_then(|_| wholes.next()) {
                whole.prefetch();
                prefetch::after(sound);
                match sound {
                    Some(sound) => self.sound(whole, sound, opened),
                    None => others.next().into_iter().for_each(|decoded| self.other(whole, decoded, opened)),
                }
            } else if slot.is_restart() {
                self.pass.tell(|calls| calls.doubt_continuity());
            }
        }
    }

    #[inline(never)]
    fn sound(&mut self, whole: Whole<'_>, sound: &Sound, opened: &[u8]) {
        let (datagram, mut message) = (whole.datagram(), sound.message);
        message.attach(sound.opened.map_or(datagram.payload, |part| part.of(opened)));
        self.tally.messages += 1;
        self.pass.on_message((&datagram, whole.slot().flow_id), &message, None, sound.look);
    }

    #[cold]
    fn other(&mut self, whole: Whole<'_>, decoded: Decoded, opened: &[u8]) {
        let datagram = &whole.datagram();
        if !matches!(decoded, Decoded::Nothing | Decoded::Clear(_)) && !Packets::starts_with_message(datagram.payload) {
            self.pass.tell(|calls| calls.on_other(datagram));
        }
        match decoded {
            Decoded::Simulated => {
                let translated = ns3::translate(datagram.payload, self.pass.calls().is_off_network(datagram, true));
                self.packets(datagram, translated.as_deref().unwrap_or(datagram.payload));
            }
            Decoded::Clear(part) => self.packets(datagram, part.of(opened)),
            Decoded::Closed(closed) => {
                self.wanted = closed.1;
                self.closed(datagram, closed.0);
            }
            Decoded::Copy(copy) => {
                if let Some(message) = Message::first_in(datagram.payload) {
                    self.pass.tell(|calls| calls.on_copy(datagram, &message, copy));
                }
            }
            Decoded::Rtp(header) => self.pass.on_rtp(whole.slot(), Rtp::new(datagram, header)),
            Decoded::Sip(messages) => {
                self.tally.has_sip = true;
                messages.into_iter().for_each(|sip| self.pass.tell(|calls| calls.on_sip(datagram, sip)));
            }
            Decoded::CutSip => self.tally.cut.add(datagram.stamp),
            Decoded::Foreign => self.flows.on_foreign(datagram),
            Decoded::Other | Decoded::Nothing => {}
        }
    }

    fn packets(&mut self, datagram: &Datagram<'_>, payload: &[u8]) {
        let (mut packets, mut message, mut found) =
            (Packets::new(payload, datagram.missing), Message::default(), false);
        while let Some(item) = packets.next_into(&mut message) {
            found = true;
            match item {
                Item::Message((), fault) => self.message(datagram, &message, fault),
                Item::Sibling(name) => *self.tally.siblings.entry(name).or_default() += 1,
            }
        }
        if found && datagram.missing > 0 {
            self.tally.cut.add(datagram.stamp);
        }
    }

    fn message(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, fault: Option<Fault>) {
        self.tally.messages += 1;
        if message.visibility == Visibility::Encrypted {
            self.tally.encrypted += 1;
            self.pass.tell(|calls| calls.on_closed_packet(self.wanted));
        }
        let flow = FlowId::of(datagram.src, datagram.dst);
        self.pass.on_message((datagram, flow), message, fault, FirstLook::brief(message, fault));
    }

    fn closed(&mut self, datagram: &Datagram<'_>, closed: Closed) {
        match closed {
            Closed::Plain => self.packets(datagram, datagram.payload),
            Closed::Unverified => {
                for item in Packets::new(datagram.payload, 0) {
                    if let Item::Message(message, _) = item {
                        self.message(datagram, &message.without_body(), None);
                    }
                }
            }
            Closed::Hidden(outline) => {
                for hidden in self.flows.confirm(self.pass.calls(), datagram, outline).into_iter().flatten() {
                    let fragments = if hidden.stamp.frame == datagram.stamp.frame { datagram.fragments } else { &[] };
                    let seen =
                        Datagram { stamp: hidden.stamp, src: hidden.src, dst: hidden.dst, fragments, ..*datagram };
                    self.pass.advance(Stamp { at: datagram.stamp.at, ..hidden.stamp });
                    self.message(&seen, &hidden.message(self.pass.calls().sending_side(&seen)), None);
                }
            }
            Closed::Nameless => {
                self.tally.cut.add(datagram.stamp);
                self.pass.tell(|calls| calls.on_blind_spot(datagram));
            }
        }
    }
}
