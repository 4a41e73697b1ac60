//! Gives each of the two views to a pass of its own, and reports what the network has lost.

use super::handover::{Handover, InnerResults};
use crate::capture::points::{Hop, HopOutcome, Layout, Passage, Reply, View, ViewSink};
use crate::capture::time::{MICRO, NEVER, Nanos, Stamp};
use crate::capture::{CaptureSummary, Datagram, Duplicate, FlowId};
use crate::pipeline::decoder::Decoder;
use crate::pipeline::event::PassEvent;
use crate::pipeline::pass::Course;
use crate::pipeline::result::{LinkCounts, PassResult};
use crate::pipeline::vantage::NearestPoints;
use crate::rules::network;
use crate::wire::{AppPacket, Kind, Message, Packets, Protocol, Sender, srtcp};
use std::cell::RefCell;
use std::collections::BTreeMap;

pub struct Views<'a, 's> {
    pub layout: &'a Layout,
    /// By view.
    pub decoders: [Decoder<'a, 's>; 2],
    pub nearest: &'a RefCell<NearestPoints>,
    pub inner_results: &'a InnerResults,
    pub handover: Handover,
    pub links: BTreeMap<[usize; 2], LinkCounts>,
}

/// The first message of a payload. Of an encrypted one, what its header shows.
fn message_in(payload: &[u8]) -> Option<Message<'_>> {
    let plain = Packets::new(payload, 0).find_map(|packet| match packet {
        AppPacket::Message(message, _) => Some(message),
        AppPacket::RelatedProtocol(_) => None,
    });
    plain.or_else(|| {
        let outline = srtcp::outline(payload, 0).filter(srtcp::Outline::is_plausible)?;
        let by_header = outline.first.map(|first| Message::encrypted(Protocol::Floor, first, outline.ssrc));
        Some(by_header.unwrap_or_else(|| Message::behind_report(outline.ssrc)))
    })
}

impl<'a, 's> ViewSink for Views<'a, 's> {
    type Reading = Decoder<'a, 's>;

    fn is_followed(payload: &[u8]) -> bool {
        Packets::starts_with_message(payload) || message_in(payload).is_some()
    }

    /// A message that asks for an Ack has arrived only if that has come.
    fn is_answered_by(payload: &[u8], reply: Reply<'_>) -> bool {
        let Some(message) = message_in(payload) else { return false };
        match reply {
            Reply::Speech => message.kind == Kind::Granted,
            Reply::Control(payload) => message_in(payload).is_some_and(|reply| {
                let is_ack = matches!(reply.kind, Kind::Ack | Kind::SessionAck);
                let obeys = message.kind == Kind::Revoke && reply.kind == Kind::Release;
                (message.provokes(&reply) || obeys) && (is_ack || !message.ack)
            }),
        }
    }

    fn on_time(&mut self, now: Stamp) {
        self.decoders[View::Inner as usize].pass().advance(now);
        self.pass_on(now.at);
        self.decoders[View::Outer as usize].pass().advance(now);
    }

    fn on_media(&mut self, view: View, datagram: &Datagram<'_>, flow: FlowId) {
        let decoder = &mut self.decoders[view as usize];
        decoder.pass().advance(datagram.stamp);
        decoder.on_media(datagram, flow);
    }

    fn on_other(&mut self, view: View, datagram: &Datagram<'_>, copy: Option<Duplicate>) {
        let decoder = &mut self.decoders[view as usize];
        decoder.pass().advance(datagram.stamp);
        decoder.on_datagram(datagram, copy);
    }

    fn on_control(&mut self, view: View, datagram: &Datagram<'_>, passage: &Passage) {
        let stamp = datagram.stamp;
        self.on_time(stamp);
        // Parsing takes time, and the kind matters only for a loss and for a pre-established session.
        let is_of_session = datagram.payload.get(8..12) == Some(&Protocol::Session.name()[..]);
        let message = (is_of_session || !passage.losses.is_empty()).then(|| message_in(datagram.payload)).flatten();
        let kind = message.map_or(Kind::Unknown, |message| message.kind);
        self.nearest.borrow_mut().on_message(kind, [datagram.src, datagram.dst], passage, stamp.at);
        let decoder = &mut self.decoders[view as usize];
        decoder.pass().expect(match passage.has_reached(view) {
            true if passage.losses.is_empty() => Course::Usual,
            true => Course::LostLater,
            false => Course::LostBefore,
        });
        decoder.on_datagram(datagram, None);
        let latest = decoder.pass().expect(Course::Usual);
        self.handover.on_message(passage.inner_frame, view, stamp, latest.and_then(|it| it.leg_id));
        if let Some(latest) = latest.filter(|_| view == View::Outer && !passage.losses.is_empty()) {
            let legs = decoder.pass().calls().legs();
            let is_to_client = match latest.leg_id {
                Some(leg_id) => legs.entry(leg_id).address == datagram.dst,
                None => kind.spec().sender == Sender::Server,
            };
            let [client, server] =
                if is_to_client { [datagram.dst, datagram.src] } else { [datagram.src, datagram.dst] };
            if !passage.is_to_group {
                self.nearest.borrow_mut().on_loss(client.host, server.host, stamp.at);
            }
            for hop in &passage.losses {
                let [left, missed] = [hop.from, hop.to].map(|point| self.layout.points[point].name_at(stamp.time));
                let finding = network::lost_in_network(latest.kind, datagram, latest.leg_id, &left, &missed);
                decoder.pass().emit(PassEvent::Finding(&finding));
            }
        }
        self.pass_on(stamp.at);
    }

    fn on_hop(&mut self, hop: Hop) {
        let link = self.links.entry([hop.from, hop.to]).or_default();
        link.sent += 1;
        match hop.outcome {
            HopOutcome::Arrived(Some(delay)) => link.delays.record((delay / MICRO).max(0) as u64),
            HopOutcome::Arrived(None) => {}
            HopOutcome::Lost => link.lost += 1,
        }
    }

    fn on_unrecorded(&mut self, point: usize) {
        self.nearest.borrow_mut().unrecorded[point] += 1;
    }

    fn on_progress(&mut self) -> bool {
        let outer = self.decoders[View::Outer as usize].pass();
        outer.emit(PassEvent::Progress { is_paused: false });
        !outer.has_enough()
    }
}

impl Views<'_, '_> {
    fn pass_on(&mut self, now: Nanos) {
        self.handover.pass_on(self.inner_results, self.decoders[View::Outer as usize].pass(), now);
    }

    pub fn finish(self, summary: CaptureSummary) -> (PassResult, BTreeMap<[usize; 2], LinkCounts>) {
        let [mut outer, inner] = self.decoders;
        let of_inner = inner.finish(CaptureSummary::default());
        self.handover.pass_on(self.inner_results, outer.pass(), NEVER);
        let mut result = outer.finish(summary);
        result.checked.add_decided(&of_inner.checked);
        for (label, counts) in of_inner.undecided {
            for (rule, count) in counts {
                result
                    .undecided
                    .entry(label)
                    .or_default()
                    .entry(rule)
                    .and_modify(|sum| sum.count += count.count)
                    .or_insert(count);
            }
        }
        (result, self.links)
    }
}
