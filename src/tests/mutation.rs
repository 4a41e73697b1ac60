//! Faults planted in captures that the simulator did not make, since it and the checker can share a mistake.

use super::{analyse, assuming_loss, cites, errors, pcap_of};
use crate::calls::Role;
use crate::capture::time::{Clock, MILLI, Nanos, SECOND};
use crate::capture::writer::udp_frame;
use crate::capture::{Dissector, Endpoint, Frames, Reader, Transport};
use crate::outputs::{Options, Request};
use crate::rules::MessageOnLeg;
use crate::rules::ReplayView;
use crate::wire::{Kind, field};
use crate::{FileReport, Severity};
use rayon::prelude::*;
use std::collections::BTreeMap;

const TRIES: usize = 12;
const ACK_BIT: u8 = 0x10;

#[derive(Clone)]
struct CapturedDatagram {
    time: Nanos,
    src: Endpoint,
    dst: Endpoint,
    payload: Vec<u8>,
}

/// A well-formed on-network message, by its place among the packets.
struct Sent {
    index: usize,
    leg: u32,
    kind: Kind,
    ack: bool,
    /// The sequence number, and its offset in the payload.
    number: Option<(u16, usize)>,
}

struct Trace {
    packets: Vec<CapturedDatagram>,
    sent: Vec<Sent>,
    report: FileReport,
}

fn check(packets: &[CapturedDatagram], options: &Options, request: Request<'_>) -> FileReport {
    let frame = |packet: &CapturedDatagram| {
        let mut frame = Vec::new();
        udp_frame(&mut frame, packet.src, packet.dst, 0, &packet.payload).unwrap();
        (packet.time, frame)
    };
    analyse(&pcap_of(&packets.iter().map(frame).collect::<Vec<_>>()), options, request).report
}

impl Trace {
    fn read(capture: &[u8]) -> Option<Self> {
        let mut reader = Reader::open(capture).ok()?;
        let mut packets = Vec::new();
        let mut sent = Vec::new();
        let mut dissector = Dissector::new(|_| false);
        let mut clock = Clock::default();
        while reader.advance().ok()? {
            let frame = reader.frame();
            dissector.dissect(&frame, clock.stamp(frame.number, frame.time), &mut |it| {
                let packet =
                    CapturedDatagram { time: it.stamp.time, src: it.src, dst: it.dst, payload: it.payload.into() };
                packets.extend((it.transport == Transport::Udp).then_some(packet));
            });
        }
        let mut note = |on_leg: &MessageOnLeg<'_>, _: ReplayView<'_>| {
            let MessageOnLeg { message, datagram, sender, leg_id, .. } = *on_leg;
            let offset = message.fields().find(|it| it.id == field::SEQUENCE).map(|it| 12 + it.offset + 2);
            if on_leg.fault.is_none() && sender.role != Role::OffNetwork && !datagram.dst.host.is_group() {
                let index = datagram.stamp.frame as usize - 1;
                let number = message.number(field::SEQUENCE).zip(offset);
                sent.push(Sent { index, leg: leg_id, kind: message.kind, ack: message.ack, number });
            }
            true
        };
        let report =
            check(&packets, &Options::default(), Request { on_message: Some(&mut note), ..Request::default() });
        let is_readable = report.findings.iter().all(|it| it.rule != "malformed-message");
        (report.messages > 0 && is_readable).then_some(Self { packets, sent, report })
    }

    fn time(&self, sent: &Sent) -> Nanos {
        self.packets[sent.index].time
    }

    /// The other messages of its leg, from `before` it until `after` it.
    fn around(&self, sent: &Sent, before: Nanos, after: Nanos) -> impl DoubleEndedIterator<Item = &Sent> {
        let span = self.time(sent) - before..=self.time(sent) + after;
        let leg = sent.leg;
        let index = sent.index;
        self.sent.iter().filter(move |it| it.leg == leg && it.index != index && span.contains(&self.time(it)))
    }

    /// Its leg is in view well before it, and goes on until its deadlines have passed.
    fn is_in_mid_call(&self, sent: &Sent) -> bool {
        let near = |it: &&Sent| (self.time(it) - self.time(sent)).abs() > 3 * SECOND && it.number.is_some();
        let mut others = self.around(sent, 25 * SECOND, 25 * SECOND).filter(near);
        others.next().is_some_and(|it| it.index < sent.index)
            && others.next_back().is_some_and(|it| it.index > sent.index)
    }
}

/// The changed packets, the frame at fault, and the rules that may name it.
type Planted = (Vec<CapturedDatagram>, usize, &'static [&'static str]);

fn rewind_a_number(trace: &Trace, sent: &Sent) -> Option<Planted> {
    let (_, offset) = sent.number?;
    let previous = trace.around(sent, 25 * SECOND, -MILLI).rfind(|it| it.number.is_some())?;
    let mut packets = trace.packets.clone();
    packets[sent.index].payload[offset..offset + 2].copy_from_slice(&previous.number?.0.checked_sub(2)?.to_be_bytes());
    Some((packets, sent.index, &["stale-sequence-number"]))
}

fn set_an_ack_bit(trace: &Trace, sent: &Sent) -> Option<Planted> {
    let is_alone = trace.around(sent, SECOND, 3 * SECOND).all(|it| it.kind != Kind::Ack);
    (matches!(sent.kind, Kind::Granted | Kind::Taken | Kind::Idle | Kind::Deny) && !sent.ack && is_alone).then(|| {
        let mut packets = trace.packets.clone();
        packets[sent.index].payload[0] |= ACK_BIT;
        (packets, sent.index, &["missing-ack"][..])
    })
}

fn delete_an_ack(trace: &Trace, sent: &Sent) -> Option<Planted> {
    let ack = trace.around(sent, 0, SECOND / 2).find(|it| it.kind == Kind::Ack && it.index > sent.index)?;
    let is_alone = trace.around(sent, SECOND, 3 * SECOND).all(|it| !it.ack || it.kind != sent.kind);
    let answers = trace.packets[ack.index].src == trace.packets[sent.index].dst;
    let names_it = trace.around(sent, SECOND / 2, SECOND / 2).all(|it| !it.ack);
    (sent.ack && is_alone && answers && names_it).then(|| {
        let mut packets = trace.packets.clone();
        packets.remove(ack.index);
        (packets, sent.index, &["missing-ack"][..])
    })
}

/// The Taken that follows a grant becomes a copy of that grant.
fn duplicate_a_grant(trace: &Trace, sent: &Sent) -> Option<Planted> {
    let is_its_grant = |it: &&Sent| it.kind == Kind::Granted && it.leg != sent.leg && it.index < sent.index;
    let grant = trace.sent.iter().rfind(is_its_grant).filter(|it| trace.time(sent) - trace.time(it) < 5 * MILLI)?;
    // To a talker, or across its Release, a grant is a repeat.
    let own = trace.around(sent, 60 * SECOND, 0).rfind(|it| matches!(it.kind, Kind::Granted | Kind::Release));
    let is_listener = own.is_none_or(|it| it.kind == Kind::Release && trace.time(sent) - trace.time(it) > SECOND / 2);
    (sent.kind == Kind::Taken && is_listener).then(|| {
        let mut packets = trace.packets.clone();
        packets[sent.index].payload = packets[grant.index].payload.clone();
        (packets, sent.index, &["double-grant", "unsolicited-grant"][..])
    })
}

type Mutation = fn(&Trace, &Sent) -> Option<Planted>;

const MUTATIONS: [(&str, Mutation); 4] = [
    ("Rewind a sequence number", rewind_a_number),
    ("Set an ack bit", set_an_ack_bit),
    ("Delete an Ack", delete_an_ack),
    ("Duplicate a grant", duplicate_a_grant),
];

/// Each trial: what was done, and the frame at which it went wrong, if it did.
fn trials(trace: &Trace) -> Vec<(&'static str, Option<String>)> {
    let mut rng = fastrand::Rng::with_seed(trace.packets.len() as u64);
    let mut trials = Vec::new();
    let mut occasions: Vec<_> = trace.sent.iter().filter(|it| trace.is_in_mid_call(it)).collect();
    rng.shuffle(&mut occasions);
    for (name, mutate) in MUTATIONS {
        for (packets, index, rules) in occasions.iter().filter_map(|it| mutate(trace, it)).take(TRIES) {
            let report = check(&packets, &Options::default(), Request::default());
            let frame = index as u64 + 1;
            let mut findings = report.findings.iter().filter(|it| it.severity >= Severity::Warning);
            let found = findings.any(|it| rules.contains(&&*it.rule) && cites(it, frame));
            trials.push((name, (!found).then(|| format!("missed at {}", packets[index].time))));
        }
    }
    for (name, options) in [("Cut", Options::default()), ("Thin", assuming_loss())] {
        for _ in 0..TRIES {
            let ([a, b], share) = ([(); 2].map(|()| rng.usize(..=trace.packets.len())), rng.u8(1..=20));
            let is_kept = |index: &usize| {
                if name == "Cut" { (a.min(b)..a.max(b)).contains(index) } else { rng.u8(..100) >= share }
            };
            let kept: Vec<_> = (0..trace.packets.len()).filter(is_kept).collect();
            let packets: Vec<_> = kept.iter().map(|&index| trace.packets[index].clone()).collect();
            let report = check(&packets, &options, Request::default());
            let is_old = |it: &&crate::Finding| {
                let frame = kept[it.frame as usize - 1] as u64 + 1;
                errors(&trace.report)
                    .any(|old| old.rule == it.rule && (cites(old, frame) || it.rule == "missing-field"))
            };
            let new = errors(&report).find(|it| !is_old(it));
            trials.push((name, new.map(|it| format!("{} at {}", it.rule, it.time))));
        }
    }
    trials
}

#[test]
#[ignore = "needs FLOORCHECK_CORPUS, a list of folders with captures"]
fn mutated_captures_of_others() {
    let folders = std::env::var_os("FLOORCHECK_CORPUS").expect("FLOORCHECK_CORPUS is set");
    let entries = std::env::split_paths(&folders).flat_map(|it| walkdir::WalkDir::new(it).sort_by_file_name());
    let paths: Vec<_> = entries.map(|entry| entry.unwrap().into_path()).filter(|path| path.is_file()).collect();
    let results: Vec<_> = paths
        .par_iter()
        .filter_map(|path| Some((path, trials(&Trace::read(&std::fs::read(path).unwrap())?))))
        .collect();
    let mut totals = BTreeMap::<_, [usize; 2]>::new();
    for (path, (name, failure)) in results.iter().flat_map(|(path, trials)| trials.iter().map(move |it| (path, it))) {
        let [tried, right] = totals.entry(*name).or_default();
        (*tried, *right) = (*tried + 1, *right + usize::from(failure.is_none()));
        if let Some(failure) = &failure {
            println!("{name}: {}: {failure}", path.display());
        }
    }
    println!("\n{} captures\n\n| Change | Trials | Right |\n|---|---|---|", results.len());
    for (name, [tried, right]) in totals.iter() {
        println!("| {name} | {tried} | {right} |");
    }
    for (name, [tried, right]) in totals {
        // A false error is never in order; a planted fault may have met a state in which it is none.
        assert!(if matches!(name, "Cut" | "Thin") { right == tried } else { right * 10 >= tried * 9 }, "{name}");
    }
}
