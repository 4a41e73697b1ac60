//! What the two passes do alike: each takes the packets of its view, and notes what the points show of every party.

use super::followed::message_in;
use crate::calls::{Settings, Side};
use crate::capture::points::{Entry, InViews, Layout, Passage, Stretch, View};
use crate::capture::{CaptureSummary, Datagram};
use crate::pipeline::decoder::Decoder;
use crate::pipeline::event::Sink;
use crate::pipeline::nearest::NearestPoints;
use crate::pipeline::pass::{Course, LatestMessage, Pass};
use crate::pipeline::result::PassResult;
use crate::pipeline::vantage::Vantage;
use crate::rules::Policy;
use crate::wire::{Kind, Protocol, Sender};

pub struct ViewPass<'a, 's> {
    view: View,
    decoder: Decoder<'a, 's>,
}

impl<'a, 's> ViewPass<'a, 's> {
    pub fn new(
        view: View,
        layout: &'a Layout,
        settings: &'a Settings,
        policy: &Policy,
        sinks: Vec<&'s mut dyn Sink>,
    ) -> Self {
        let mut pass = Pass::new(settings, policy, sinks);
        pass.vantage = Some(Vantage { layout, view, nearest: NearestPoints::new(layout) }.into());
        Self { view, decoder: Decoder::new(settings, pass) }
    }

    pub fn pass(&mut self) -> &mut Pass<'a, 's> {
        self.decoder.pass()
    }

    fn note(&mut self, update: impl FnOnce(&mut NearestPoints)) {
        if let Some(vantage) = &mut self.pass().vantage {
            update(&mut vantage.nearest);
        }
    }

    /// Takes an entry that is no control packet. Of those, only RTP, other datagrams and unrecorded packets matter here.
    #[inline(always)]
    pub fn on_other_entry(&mut self, entry: &Entry, stretch: &Stretch) {
        match entry {
            Entry::Media(views, slot) if views[self.view as usize] => {
                self.pass().advance(slot.stamp);
                if let Some(media) = slot.media() {
                    self.decoder.on_media(&media, slot.flow_id);
                }
            }
            &Entry::Other(views, number) if views[self.view as usize] => {
                let full = stretch.datagram(number);
                self.pass().advance(full.slot().stamp);
                self.decoder.on_datagram(&full.datagram(), full.copy());
            }
            &Entry::Unrecorded(point) => self.note(|nearest| nearest.unrecorded[point] += 1),
            _ => {}
        }
    }

    /// Takes a control packet of either view, to which time has moved on. Gives its message if it is of this view.
    pub fn on_control(&mut self, views: InViews, datagram: &Datagram<'_>, passage: &Passage) -> Option<LatestMessage> {
        let is_lost = !passage.losses.is_empty();
        // Parsing takes time, and the kind matters only for a loss and for a pre-established session.
        let is_of_session = datagram.payload.get(8..12) == Some(&Protocol::Session.name()[..]);
        let message = (is_of_session || is_lost || passage.may_be_lost).then(|| message_in(datagram.payload)).flatten();
        let kind = message.map_or(Kind::Unknown, |message| message.kind);
        self.note(|nearest| nearest.on_message(kind, [datagram.src, datagram.dst], passage, datagram.stamp.at));
        if views[self.view as usize] {
            let course = match passage.has_reached(self.view) {
                true if is_lost => Course::LostLater,
                true => Course::Usual,
                false => Course::LostBefore,
            };
            self.pass().expect(course);
            self.decoder.on_datagram(datagram, None);
        }
        // The outer view has each lost message once.
        if (is_lost || passage.may_be_lost) && !passage.is_to_group && views[View::Outer as usize] {
            self.note_loss(kind, datagram, is_lost);
        }
        self.pass().expect(Course::Usual).filter(|_| views[self.view as usize])
    }

    fn note_loss(&mut self, kind: Kind, datagram: &Datagram<'_>, is_sure: bool) {
        let side = self.pass().calls().sending_side(datagram);
        let is_to_client = side.map_or(kind.spec().sender == Sender::Server, |side| side == Side::Server);
        let [client, server] = if is_to_client { [datagram.dst, datagram.src] } else { [datagram.src, datagram.dst] };
        self.note(|nearest| nearest.on_loss(kind, client, server.host, is_sure, datagram.stamp.at));
    }

    pub fn finish(self, summary: CaptureSummary) -> PassResult {
        self.decoder.finish(summary)
    }
}
