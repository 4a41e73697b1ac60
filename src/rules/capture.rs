//! Faults of the capture itself, each reported once and blamed on nobody, and what went unchecked.

use super::catalogue::Rule;
use super::draft::Draft;
use super::wording::{Counted, counted, duration};
use crate::calls::{Count, Excess, Shortfall};
use crate::capture::limits::*;
use crate::capture::time::{Clock, Stamp};
use crate::capture::{Skipped, Totals, link_name};
use std::collections::BTreeMap;
use std::fmt::Arguments;

/// What was read of the datagrams.
#[derive(Debug, Default)]
pub struct Tally {
    pub messages: u64,
    pub encrypted: u64,
    /// Control datagrams that the snap length cut.
    pub cut: Count,
    pub duplicates: Count,
    pub siblings: BTreeMap<[u8; 4], u64>,
    pub tcp_over_limit: u64,
}

/// All that reading a capture has learnt about the capture.
pub struct Reading<'a> {
    pub totals: Totals,
    pub skipped: &'a Skipped,
    pub clock: &'a Clock,
    pub tally: &'a Tally,
    pub shortfall: Shortfall,
    pub excess: &'a [Excess],
    pub last: Stamp,
}

impl Reading<'_> {
    /// Whether packets are known to be missing.
    pub fn is_lossy(&self) -> bool {
        self.totals.dropped > 0 || self.skipped.fragments_over_limit > 0
    }

    /// Whether the capture has floor control that was not judged, or may have.
    pub fn is_partial(&self) -> bool {
        let Self { skipped, tally, shortfall, excess, .. } = *self;
        let unread = [tally.encrypted, tally.cut.count, skipped.too_deep, skipped.fragments_over_limit];
        let unjudged = [shortfall.one_way.count, shortfall.shared_ports];
        unread.iter().chain(&unjudged).any(|&count| count > 0) || excess.iter().any(|it| it.iter().next().is_some())
    }

    pub fn faults(&self) -> Vec<Draft> {
        let Self { totals, skipped, clock, tally, shortfall, excess, last } = *self;
        let mut drafts = Vec::new();
        let mut add = |count: u64, rule, stamp, subject: &str, text: Arguments<'_>| {
            drafts.extend((count > 0).then(|| Draft::new(rule, stamp, subject, text.to_string())))
        };
        let text = format_args!(
            "The snap length cut {}; what is cut off was not checked. Capture with -s 0",
            Counted(tally.cut.count, "control packet")
        );
        add(tally.cut.count, Rule::CaptureTruncated, tally.cut.first, "snap length", text);
        if let Some(offset) = totals.cut_at {
            add(
                1,
                Rule::CaptureTruncated,
                last,
                "last record",
                format_args!("The file ends inside the record at offset {offset}; the frames before it were checked"),
            );
        }
        let text = format_args!(
            "The capture has {} twice; each was checked once",
            Counted(tally.duplicates.count, "control packet")
        );
        add(tally.duplicates.count, Rule::CaptureDuplicates, tally.duplicates.first, "", text);
        let text = format_args!(
            "The capture dropped {}; findings that a lost packet could explain are at most warnings",
            Counted(totals.dropped, "packet")
        );
        add(totals.dropped, Rule::CaptureDrops, last, "", text);
        if let Some((stamp, step)) = clock.first_step {
            let text = format_args!(
                "Time steps back by {} here ({} in all); the frames were taken in file order",
                duration(step),
                Counted(clock.steps, "step")
            );
            add(1, Rule::CaptureClock, stamp, "step back", text);
        }
        add(
            clock.untimed,
            Rule::CaptureClock,
            last,
            "no time",
            format_args!(
                "No time is recorded for {}, so no deadline passes during them",
                Counted(clock.untimed, "frame")
            ),
        );
        let text = format_args!(
            "Only one direction of {} is in the capture; answers and Acks were not checked there",
            Counted(shortfall.one_way.count, "leg")
        );
        add(shortfall.one_way.count, Rule::CaptureOneDirection, shortfall.one_way.first, "", text);
        for (&link, &(first, count)) in &skipped.unknown_links {
            add(
                count,
                Rule::CaptureUnknownLink,
                first,
                &link_name(link),
                format_args!("Skipped {} of link type {}", Counted(count, "frame"), link_name(link)),
            );
        }
        let mut over = |(count, unit), stamp, what: &str, limit: Arguments<'_>| {
            add(
                count,
                Rule::CaptureLimit,
                stamp,
                what,
                format_args!("The limit on {what} ({limit}) was reached; {} went unchecked", Counted(count, unit)),
            );
        };
        for (limit, excess) in excess.iter().flat_map(Excess::iter) {
            over((excess.count, limit.loses), excess.first, limit.what, format_args!("{}", limit.most));
        }
        over((skipped.too_deep, "packet"), last, "headers in one frame", format_args!("{MAX_HEADERS}"));
        let limit = format_args!("{MAX_PENDING} datagrams of {MAX_PIECES} fragments");
        over((skipped.fragments_over_limit, "packet"), last, "pending IP fragments", limit);
        let (each, all) = (MAX_BUFFERED >> 10, MAX_BUFFERED_IN_ALL >> 20);
        let limit = format_args!("{each} KiB a stream, {all} MiB and {MAX_STREAMS} streams in all");
        over((tally.tcp_over_limit, "packet"), last, "buffered SIP over TCP", limit);
        drafts
    }

    /// For each thing that was not checked: its name, how many, and a sentence.
    pub fn unchecked(&self) -> Vec<(String, u64, String)> {
        let Self { skipped, tally, shortfall, .. } = *self;
        let mut list: Vec<_> = [
            ("undecodable-frames", skipped.undecodable, "frame", " whose headers are cut or broken"),
            (
                "unknown-link-frames",
                skipped.unknown_links.values().map(|(_, count)| count).sum(),
                "frame",
                " of an unknown link type",
            ),
            ("incomplete-datagrams", skipped.incomplete_datagrams, "IP datagram", " with a fragment missing"),
            ("cut-packets", tally.cut.count, "control packet", " cut by the snap length"),
            ("encrypted-messages", tally.encrypted, "encrypted message", ""),
            ("legs-without-rtp", shortfall.without_media, "talker", " whose RTP is not in the capture (rules on RTP)"),
            ("legs-in-one-direction", shortfall.one_way.count, "leg", " seen in one direction (rules on answers)"),
            (
                "legs-sharing-ports",
                shortfall.shared_ports,
                "leg",
                " with changing SSRCs and no SDP to tell its calls apart (rules on state)",
            ),
        ]
        .into_iter()
        .filter(|&(_, count, ..)| count > 0)
        .map(|(name, count, noun, rest)| (name.to_owned(), count, counted(count, noun) + rest))
        .collect();
        for (name, &count) in &tally.siblings {
            let name = name.escape_ascii();
            list.push((
                format!("app-{name}"),
                count,
                format!("{} of the related protocol {name}", counted(count, "message")),
            ));
        }
        list
    }
}
