//! Hands what the datagrams hold to the pass.

use super::decoder::{Contents, Decoded};
use super::first_look::FirstLook;
use super::item::{self, Load};
use super::pass::Pass;
use super::sound::Arrival;
use super::srtcp::{Closed, Flows};
use crate::calls::Rtp;
use crate::capture::time::Stamp;
use crate::capture::{Batch, Datagram, Endpoint, Whole, prefetch};
use crate::keys::Wanted;
use crate::rules::capture::Tally;
use crate::wire::{Fault, Item, Message, Packets, Visibility, ns3};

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

    /// `items` are those of the batch.
    pub fn take(&mut self, batch: &Batch, items: impl Iterator<Item = item::Item>, contents: &mut Contents) {
        let Contents { messages, others, opened } = contents;
        let (mut wholes, mut others) = (batch.wholes().zip(&*messages), others.drain(..));
        for (item, slot) in items.zip(batch.slots()) {
            self.pass.advance(item.stamp);
            match item.load {
                Load::Rtp(rtp) => self.pass.on_rtp((slot, item.flow), rtp),
                Load::Whole if let Some((whole, sound)) = wholes.next() => {
                    prefetch::after(sound);
                    match sound {
                        Some(sound) => {
                            self.tally.messages += 1;
                            self.pass.on_sound(Arrival { sound, whole, opened });
                        }
                        None => others.next().into_iter().for_each(|decoded| self.other(whole, decoded, opened)),
                    }
                }
                load => self.without_datagram(load),
            }
        }
    }

    #[cold]
    fn without_datagram(&mut self, load: Load) {
        if matches!(load, Load::Restart) {
            self.pass.tell(|calls| calls.doubt_continuity());
        }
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
            Decoded::Rtp(header) => self.pass.on_rtp((whole.slot(), whole.slot().flow_id), Rtp::new(datagram, header)),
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
        let mut found = false;
        for item in Packets::new(payload, datagram.missing) {
            found = true;
            match item {
                Item::Message(message, fault) => self.message(datagram, &message, fault),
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
        self.pass.on_message(datagram, message, fault, FirstLook::brief(message, fault));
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
