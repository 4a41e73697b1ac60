//! What the simulator writes, read back octet by octet, without the decoder or the checker.

mod call_control;
mod faults;
mod habits;
mod setup;
mod speech;
mod timers;

use super::{Fault, Form, Plan, generate};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::capture::{Frames, Reader};
use crate::wire::{Kind, Protocol, field};
use std::ops::RangeInclusive;

/// The octets of one of a talker's packets, after the header.
const FRAME_LEN: usize = 61;

/// A control message, an RTP packet or a SIP message.
#[derive(Debug)]
struct SentMessage {
    frame: u64,
    time: Nanos,
    /// The last octet of the client's address; 0 above a relay and on MBMS.
    client: u8,
    is_up: bool,
    is_multicast: bool,
    dst_port: u16,
    /// `None` for RTP and SIP.
    kind: Option<Kind>,
    payload: Vec<u8>,
}

fn short(bytes: &[u8]) -> u16 {
    u16::from_be_bytes([bytes[0], bytes[1]])
}

fn word(bytes: &[u8]) -> u32 {
    u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])
}

fn protocol(name: &[u8]) -> Protocol {
    match name {
        b"MCPT" => Protocol::Floor,
        b"MCPC" => Protocol::Session,
        _ => Protocol::Mbms,
    }
}

impl SentMessage {
    fn is(&self, kind: Kind) -> bool {
        self.kind == Some(kind)
    }

    fn is_speech(&self) -> bool {
        self.is_rtp() && self.is_up
    }

    fn is_rtp(&self) -> bool {
        self.payload.starts_with(&[0x80, 96])
    }

    fn is_heard_by(&self, client: u8) -> bool {
        self.is_rtp() && !self.is_up && self.client == client
    }

    /// The talker's packets that an RTP packet holds.
    fn frames(&self) -> Vec<&[u8]> {
        self.payload[12..].chunks_exact(FRAME_LEN).collect()
    }

    fn is_encrypted(&self) -> bool {
        !(self.payload.len() - 12).is_multiple_of(FRAME_LEN)
    }

    fn asks_ack(&self) -> bool {
        self.kind.is_some() && self.payload[0] & 0x10 != 0
    }

    fn ssrc(&self) -> u32 {
        word(&self.payload[if self.kind.is_some() { 4 } else { 8 }..])
    }

    fn values(&self, id: u8) -> Vec<&[u8]> {
        let mut rest = if self.kind.is_some() { &self.payload[12..] } else { &[][..] };
        let mut values = Vec::new();
        while let [found, len, ..] = *rest {
            let end = 2 + usize::from(len);
            values.extend((found == id).then_some(&rest[2..end]));
            rest = &rest[end.next_multiple_of(4)..];
        }
        values
    }

    fn number(&self, id: u8) -> Option<u16> {
        self.values(id).first().map(|value| short(value))
    }

    fn audio(&self) -> Option<u32> {
        self.values(field::SSRC).first().map(|value| word(value))
    }

    /// The client whom a Floor Taken names, in the first call of a plan.
    fn named(&self) -> Option<u8> {
        self.values(field::GRANTED_PARTY).first().map(|uri| uri["sip:user".len()] - b'0')
    }
}

/// Four participants, captured at the server.
fn plan(seed: u64) -> Plan {
    Plan { seed, participants: 4, duration: 120 * SECOND, packet_time: 100 * MILLI, ..Plan::default() }
}

/// The packets of a plan, and the frame of its fault if the first call had an occasion for it.
fn run(plan: &Plan) -> (Vec<SentMessage>, Option<u64>) {
    let mut bytes = Vec::new();
    let recorded = generate(plan, &mut bytes).unwrap();
    (read(&bytes), recorded.fault_frame.filter(|_| recorded.calls == plan.calls))
}

fn read(bytes: &[u8]) -> Vec<SentMessage> {
    let mut reader = Reader::open(bytes).unwrap();
    let mut all = Vec::new();
    while reader.advance().unwrap() {
        let frame = reader.frame();
        let is_up = frame.data[26] == 198;
        let payload = frame.data[42..].to_vec();
        all.push(SentMessage {
            frame: frame.number,
            time: frame.time.unwrap(),
            client: [26, 30].into_iter().find(|&at| frame.data[at] == 198).map_or(0, |at| frame.data[at + 3]),
            is_up,
            is_multicast: frame.data[30] == 239,
            dst_port: short(&frame.data[36..]),
            kind: (payload[1] == 204).then(|| Kind::from_code(protocol(&payload[8..12]), payload[0] & 0x0f)),
            payload,
        });
    }
    all
}

/// A capture with a fault, split at the frame that shows it.
struct PlantedRun<'a> {
    plan: &'a Plan,
    all: &'a [SentMessage],
    before: &'a [SentMessage],
    shown: &'a SentMessage,
    after: &'a [SentMessage],
    span: Option<RangeInclusive<Nanos>>,
    is_staged: bool,
}

/// Calls `check` with five plantings of a form that are staged, and with five anywhere.
fn each_form(fault: Fault, form: Form, check: impl Fn(PlantedRun<'_>)) {
    let number = Form::all_of(fault).iter().position(|&it| it == form).unwrap() as u8;
    for anywhere in [false, true] {
        let planted = (0..40).filter(|&seed| {
            let plan = &Plan { fault: Some(fault), form: number, anywhere, ..plan(seed) };
            let mut bytes = Vec::new();
            let recorded = generate(plan, &mut bytes).unwrap();
            let Some(frame) = recorded.fault_frame.filter(|_| recorded.calls == 1) else { return false };
            let all = &read(&bytes)[..];
            let at = frame as usize - 1;
            let span = recorded.fault_span;
            println!("{form:?}, seed {seed}, anywhere {anywhere}, frame {frame}");
            check(PlantedRun {
                plan,
                all,
                before: &all[..at],
                shown: &all[at],
                after: &all[at + 1..],
                span,
                is_staged: !anywhere,
            });
            true
        });
        assert_eq!(planted.take(5).count(), 5, "{form:?}, anywhere {anywhere}");
    }
}

/// Who holds the floor after these packets, by the server's messages to that client alone.
fn holder(sent: &[SentMessage]) -> Option<u8> {
    let at = sent.iter().rposition(|it| it.is(Kind::Granted))?;
    let ends = |it: &SentMessage| it.client == sent[at].client && it.kind.is_some_and(Kind::is_idle_or_taken);
    (!sent[at..].iter().any(ends)).then_some(sent[at].client)
}
