//! Keeps what happened in a capture, and turns it into the rows of `decode` and `timeline`.

use super::gist;
use crate::calls::{Burst, Entry, Roster};
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, Stamp, seconds};
use crate::machine::{general, off_network};
use crate::replay::Transition;
use crate::report::rows::{FieldRow, MessageRow, TransitionRow};
use crate::report::text::plain;
use crate::rules::coding::Seen;
use crate::wire::describe::describe;
use std::collections::{BTreeMap, BTreeSet};

pub fn message_row(seen: &Seen<'_>) -> MessageRow {
    let (message, datagram) = (seen.message, seen.datagram);
    let field = |field| {
        let described = describe(message, &field);
        FieldRow { id: field.raw_id, name: described.name, value: described.value, meaning: described.meaning }
    };
    MessageRow {
        frame: datagram.stamp.frame,
        time: seconds(datagram.stamp.time),
        src: datagram.src.to_string(),
        dst: datagram.dst.to_string(),
        name: message.name.escape_ascii().to_string(),
        subtype: message.subtype,
        ack_required: message.ack,
        message: message.nominal_kind().name(),
        ssrc: message.ssrc,
        fields: message.fields().map(field).collect(),
        problem: gist::problem(seen),
    }
}

pub(super) struct Sent {
    pub leg: u32,
    pub stamp: Stamp,
    pub src: Endpoint,
    pub dst: Endpoint,
    pub ssrc: u32,
    pub title: String,
    pub details: Vec<String>,
}

#[derive(Default)]
pub struct Recording {
    /// The time of the first frame.
    pub origin: Nanos,
    pub(super) roster: Roster,
    pub(super) messages: Vec<Sent>,
    pub(super) transitions: Vec<Transition>,
    pub(super) bursts: Vec<Burst>,
    pub(super) access_times: Vec<(u32, Stamp, Nanos)>,
    /// By leg: RTP and SIP.
    pub(super) frames: Vec<(u32, u64)>,
    /// The frames of fragmented messages, by the frame that completes each.
    fragments: BTreeMap<u64, Vec<u64>>,
}

impl Recording {
    pub(super) fn message(&mut self, seen: &Seen<'_>) {
        let (row, leg, datagram) = (message_row(seen), seen.place.leg, seen.datagram);
        let head = format!("{} to {}, SSRC {:#010x}", row.src, row.dst, row.ssrc);
        let details = [head].into_iter().chain(row.fields.iter().map(|field| plain(&field.line()))).collect();
        self.messages.push(Sent {
            leg,
            stamp: datagram.stamp,
            src: datagram.src,
            dst: datagram.dst,
            ssrc: row.ssrc,
            title: row.title(),
            details,
        });
        if !datagram.fragments.is_empty() {
            self.fragments.insert(datagram.stamp.frame, datagram.fragments.to_vec());
        }
    }

    pub(super) fn entry(&self, leg: u32) -> &Entry {
        &self.roster.entries()[leg as usize]
    }

    /// In time order. A step that a timer took is found out later than it happened.
    pub(super) fn steps(&self) -> Vec<&Transition> {
        let mut steps: Vec<_> = self.transitions.iter().filter(|it| !self.entry(it.leg).void).collect();
        steps.sort_by_key(|step| step.stamp.at);
        // Until legs are proven to share a floor, each finds its state anew.
        let mut floors = foldhash::HashMap::default();
        steps.retain(|it| {
            let call = (self.entry(it.leg).call, it.address.host);
            it.machine.name != general::MACHINE.name
                || floors.insert(call, it.to).is_none_or(|known| known != it.to || it.from == known)
        });
        steps
    }

    pub fn timeline(&self) -> Vec<TransitionRow> {
        let row = |it: &Transition| {
            let entry = self.entry(it.leg);
            TransitionRow {
                frame: it.stamp.frame,
                time: seconds(it.stamp.time),
                call: entry.call,
                machine: it.machine.name,
                address: if it.machine.name == off_network::MACHINE.name { entry.address } else { it.address }
                    .to_string(),
                ssrc: it.ssrc.or(entry.ssrc.filter(|_| entry.address == it.address)),
                from: it.machine.state_name(it.from),
                to: it.machine.state_name(it.to),
                trigger: it.trigger.to_string(),
                clause: it.clause,
                inferred: it.inferred,
            }
        };
        self.steps().into_iter().map(row).collect()
    }

    /// The frames of a call's messages, in the order of the file.
    pub fn message_frames(&self, call: u32) -> Vec<u64> {
        let of_call = self.messages.iter().filter(|sent| self.entry(sent.leg).call == call);
        of_call.map(|sent| sent.stamp.frame).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// All frames of a call: messages, RTP and SIP.
    pub fn call_frames(&self, call: u32) -> BTreeSet<u64> {
        let others = self.frames.iter().filter(|&&(leg, _)| self.entry(leg).call == call).map(|&(_, frame)| frame);
        let messages = self.message_frames(call);
        others
            .chain(messages.iter().flat_map(|&frame| self.fragments_of(frame)))
            .chain(messages.iter().copied())
            .collect()
    }

    /// The frames that the message completed in `frame` came in, if it was fragmented.
    pub fn fragments_of(&self, frame: u64) -> impl Iterator<Item = u64> {
        self.fragments.get(&frame).into_iter().flatten().copied()
    }
}
